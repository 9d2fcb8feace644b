/* The loops that gain from vector instructions. `summands.py` says what the codes mean. */

#ifndef TORCHFANTOM_VECTOR_H
#define TORCHFANTOM_VECTOR_H

#include <math.h>
#include <stdint.h>

enum { EXCESS, CAPPED, PRODUCT, SQRT, LOG1P };      /* summands */
enum { MAX, ADD, DRAIN, DISCOUNT };                 /* updates */
enum { ROOT, LOGARITHM, SATURATION, PROBABILITY };  /* curves */
enum { BASELINE, AVX2, AVX512 };                    /* instruction sets */
enum { CACHE_LINE = 64 };                           /* bytes */
enum { SPAN = 64 };                                 /* entries that are compared at once */
enum { SUM_BLOCK = 1024 };                          /* the most terms that are summed in the data's own precision */

/* A row of floats or doubles. A dense row has no `columns`, and its entries stand in the columns from `first` on. */
typedef struct {
    const void *values;
    const int32_t *columns;
    int64_t length;
    int64_t first;
} Row;

/* Some entries of a row, with room for `room` of them. */
typedef struct {
    void *values;
    int32_t *columns;
    int64_t length;
    int64_t room;
} EntryList;

/* For one precision and one instruction set. Levels, floors and weights have a number for each column. */
typedef struct {
    /* The sums of weight * summand(entry, level) along four dense rows of one length. Weights may be NULL. */
    void (*four_sums)(int summand, const Row *rows, void *const *levels, const void *weights, double *sums);
    double (*sparse_sum)(int summand, Row row, const void *levels, const void *weights);
    /* level = update(entry, level) */
    void (*fold)(int update, Row row, void *levels);
    /* total += share, where the entry is above the floor */
    void (*count_above)(Row row, const void *floor, double share, void *totals);
    /* Append the entries above the floor to the list. Return how many of the row's were read before room ran out. */
    int64_t (*list_above)(Row row, const void *next_row, const void *floor, EntryList *list);
    /* Copy the entries above the floor to `kept`, which may be the same memory. Return their weighted excess. */
    double (*sift)(Row row, const void *floor, const void *weights, EntryList *kept);
    /* The sum of a dense row. Sets `outside[0]` if an entry is below 0, and `outside[1]` if one is above 1. */
    double (*survey)(Row row, const void *next_row, int *outside);
    /* Inner products. Each is summed in an order that depends on nothing but the length. */
    void (*four_products)(const void *row, const void *const *others, int64_t length, double *products);
    double (*product)(const void *one, const void *other, int64_t length);
    /* Likewise, but multiplied and summed in double precision. */
    double (*wide_product)(const void *one, const void *other, int64_t length);
    /* Turn a point's inner products into distances, or squared ones, given its own squared length and the others'.
     * Mark those whose square is not at least `least`. */
    void (*distances)(void *products, int64_t length, double own, const void *theirs, double least, int squared, uint8_t *marks);
    /* totals += factor * row */
    void (*add_scaled)(void *totals, double factor, const void *row, int64_t length);
    /* The sum of weight * (curve(total + sign * entry) - height) along a dense row. */
    double (*curve_rise)(int curve, Row row, double sign, const void *totals, const void *heights, const void *weights);
    /* total += sign * entry, and height = curve(total) */
    void (*curve_shift)(int curve, Row row, double sign, void *totals, void *heights);
    /* With excess = more - less - spare along a dense row: the sum of weight * excess where the excess is positive.
     * `weights` has a second row, of prices, and `net` gets the sum of price * excess. */
    double (*overrun)(Row more, const void *less, const void *spare, const void *weights, double *net);
    /* out = left @ right.T, all contiguous. `scratch` has room for so many panels. NULL where torch's BLAS is as fast. */
    void (*products)(
        const void *left, int64_t rows, const void *right, int64_t targets, int64_t length, void *out, void *scratch, int64_t panels
    );
    int64_t panel_bytes; /* of each feature, in a panel of `products` */
    int64_t most_features; /* for which `products` is quicker than BLAS */
} Loops;

/* The loops for floats and then for doubles, with the best instruction set up to the given one that was built. */
const Loops *loops_for(int instruction_set);

/* Ask for memory that is soon to be read. It need not exist. */
static inline void prefetch(const void *start, int64_t bytes) {
#if defined(__GNUC__)
    for (int64_t i = 0; i < bytes; i += CACHE_LINE) __builtin_prefetch((const char *)start + i, 0, 2);
#endif
}

static inline double curve_at(int curve, double total) {
    total = total > 0 ? total : 0; /* taking entries away again can leave rounding */
    if (curve == ROOT) return sqrt(total);
    if (curve == SATURATION) return total < 1 ? total : 1;
    return curve == LOGARITHM ? log1p(total) : -expm1(-total);
}

#endif
