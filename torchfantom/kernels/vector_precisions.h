/* The loops for floats and for doubles, under the instruction set that `vector.c` has just defined. */

#define REAL float
#define MATH(function) function##f
#define ABOVE ABOVE_float
#include "vector_loops.h"

#define REAL double
#define MATH(function) function
#define ABOVE ABOVE_double
#include "vector_loops.h"

#undef SET
#undef TARGET
#undef REGISTER_BYTES
#undef ABOVE_float
#undef ABOVE_double
