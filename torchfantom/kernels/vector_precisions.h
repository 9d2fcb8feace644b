/* The loops for floats and for doubles, under the instruction set that `vector.c` has just defined. */

#define REAL float
#define MATH(function) function##f
#define ABOVE ABOVE_float
#define DOUBLES DOUBLES_float
#include "vector_loops.h"

#define REAL double
#define MATH(function) function
#define ABOVE ABOVE_double
#define DOUBLES DOUBLES_double
#include "vector_loops.h"

#undef SET
#undef TARGET
#undef REGISTER_BYTES
#undef TILE_REGISTERS
#undef MOST_FEATURES
#undef ABOVE_float
#undef ABOVE_double
#undef DOUBLES_float
#undef DOUBLES_double
#undef SUM_OF
