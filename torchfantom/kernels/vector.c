/* Builds `vector_loops.h` for both precisions and for each instruction set, so that one binary suits every CPU. */

#include <string.h>

#include "vector.h"

#if defined(__GNUC__)
#define INLINE static inline __attribute__((always_inline))
#define lowest_bit(word) __builtin_ctzll((word) | 1ULL << 63)
#define count_bits(word) __builtin_popcountll(word)
#else
#define INLINE static inline
INLINE int count_bits(uint64_t word) {
    int count = 0;
    for (; word; word &= word - 1) count++;
    return count;
}
#define lowest_bit(word) count_bits(((word) - 1) & ~(word))
#endif

#define PASTE(name, set, precision) name##_##set##_##precision
#define EXPAND(name, set, precision) PASTE(name, set, precision)
#define NAME(name) EXPAND(name, SET, REAL)

#define SET baseline
#define TARGET
#include "vector_precisions.h"

#if defined(__GNUC__) && defined(__x86_64__)
#include <immintrin.h>
#define HAS_AVX

enum { TILE_ROWS = 6, PACKED_AT_ONCE = 8 }; /* of `vector_products.h` */
#define MIN(a, b) ((a) < (b) ? (a) : (b))

/* ABOVE_float and ABOVE_double compare a register of entries with their floors, and give a bit for each.
   DOUBLES_float and DOUBLES_double load a register of doubles, and SUM_OF adds one up. */
#define SET avx2
#define TARGET __attribute__((target("avx2,fma,popcnt")))
#define REGISTER_BYTES 32
#define TILE_REGISTERS 2 /* of its 16, for each row */
#define MOST_FEATURES 256 /* with more, MKL is as fast */
#define ABOVE_float(a, b) _mm256_movemask_ps(_mm256_cmp_ps(_mm256_loadu_ps(a), _mm256_loadu_ps(b), _CMP_GT_OQ))
#define ABOVE_double(a, b) _mm256_movemask_pd(_mm256_cmp_pd(_mm256_loadu_pd(a), _mm256_loadu_pd(b), _CMP_GT_OQ))
#define DOUBLES_float(a) _mm256_cvtps_pd(_mm_loadu_ps(a))
#define DOUBLES_double _mm256_loadu_pd
#define SUM_OF(a) ((a)[0] + (a)[1] + (a)[2] + (a)[3])
#include "vector_precisions.h"

#define SET avx512
#define TARGET __attribute__((target("avx512f,avx512vl,avx512bw,avx512dq,fma,popcnt,bmi")))
#define REGISTER_BYTES 64
#define TILE_REGISTERS 4 /* of its 32 */
#define MOST_FEATURES INT64_MAX /* MKL leaves this set unused on AMD's processors */
#define ABOVE_float(a, b) _mm512_cmp_ps_mask(_mm512_loadu_ps(a), _mm512_loadu_ps(b), _CMP_GT_OQ)
#define ABOVE_double(a, b) _mm512_cmp_pd_mask(_mm512_loadu_pd(a), _mm512_loadu_pd(b), _CMP_GT_OQ)
#define DOUBLES_float(a) _mm512_cvtps_pd(_mm256_loadu_ps(a))
#define DOUBLES_double _mm512_loadu_pd
#define SUM_OF _mm512_reduce_add_pd
#include "vector_precisions.h"
#endif

const Loops *loops_for(int instruction_set) {
    static Loops chosen[2];
    chosen[0] = loops_baseline_float;
    chosen[1] = loops_baseline_double;
#ifdef HAS_AVX
    /* The processor is asked too, since ATEN_CPU_CAPABILITY can name a set that it lacks. */
    if (instruction_set >= AVX512 && __builtin_cpu_supports("avx512bw")) {
        chosen[0] = loops_avx512_float;
        chosen[1] = loops_avx512_double;
    } else if (instruction_set >= AVX2 && __builtin_cpu_supports("avx2")) {
        chosen[0] = loops_avx2_float;
        chosen[1] = loops_avx2_double;
    }
    if (!__builtin_cpu_is("amd")) chosen[0].products = chosen[1].products = NULL; /* MKL is slow only on AMD's */
#endif
    return chosen;
}
