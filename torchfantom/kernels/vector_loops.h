/* The bodies of the loops that `vector.h` describes, for the type REAL.

   A loop is vectorized only if it has no branch. So each `switch` passes a constant to an inlined body. */

INLINE TARGET REAL NAME(summand)(int summand, REAL entry, REAL level) {
    if (summand == EXCESS) {
        REAL excess = entry - level;
        return excess > 0 ? excess : 0;
    }
    if (summand == CAPPED) return entry < level ? entry : level;
    if (summand == PRODUCT) return entry * level;
    if (summand == LOG1P) return entry > 0 ? MATH(log1p)(entry / (1 + level)) : 0;
    REAL roots = MATH(sqrt)(level + entry) + MATH(sqrt)(level);
    return entry / (roots > 0 ? roots : 1);
}

INLINE TARGET REAL NAME(updated)(int update, REAL entry, REAL level) {
    if (update == MAX) return entry > level ? entry : level;
    if (update == ADD) return level + entry;
    if (update == DRAIN) return level > entry ? level - entry : 0;
    return level * (1 - entry);
}

/* The reads of four rows overlap in the memory system, and a row or lane that they share is read once. */
INLINE TARGET void NAME(four_sums_of)(
    int summand, int weighted, const Row *rows, void *const *levels, const REAL *weights, double *sums
) {
    const REAL *row[4], *level[4];
    for (int k = 0; k < 4; k++) {
        row[k] = rows[k].values;
        level[k] = (const REAL *)levels[k] + rows[0].first;
        sums[k] = 0;
    }
    for (int64_t start = 0; start < rows[0].length; start += SUM_BLOCK) {
        int64_t stop = start + SUM_BLOCK < rows[0].length ? start + SUM_BLOCK : rows[0].length;
        REAL a = 0, b = 0, c = 0, d = 0;
        for (int64_t i = start; i < stop; i++) {
            REAL weight = weighted ? weights[rows[0].first + i] : 1;
            a += weight * NAME(summand)(summand, row[0][i], level[0][i]);
            b += weight * NAME(summand)(summand, row[1][i], level[1][i]);
            c += weight * NAME(summand)(summand, row[2][i], level[2][i]);
            d += weight * NAME(summand)(summand, row[3][i], level[3][i]);
        }
        sums[0] += a;
        sums[1] += b;
        sums[2] += c;
        sums[3] += d;
    }
}

INLINE TARGET void NAME(four_sums_with)(
    int summand, const Row *rows, void *const *levels, const REAL *weights, double *sums
) {
    if (weights) NAME(four_sums_of)(summand, 1, rows, levels, weights, sums);
    else NAME(four_sums_of)(summand, 0, rows, levels, weights, sums);
}

static TARGET void NAME(four_sums)(int summand, const Row *rows, void *const *levels, const void *weights, double *sums) {
    switch (summand) {
        case EXCESS: NAME(four_sums_with)(EXCESS, rows, levels, weights, sums); break;
        case CAPPED: NAME(four_sums_with)(CAPPED, rows, levels, weights, sums); break;
        case PRODUCT: NAME(four_sums_with)(PRODUCT, rows, levels, weights, sums); break;
        case SQRT: NAME(four_sums_with)(SQRT, rows, levels, weights, sums); break;
        default: NAME(four_sums_with)(LOG1P, rows, levels, weights, sums);
    }
}

static TARGET double NAME(sparse_sum)(int summand, Row row, const void *levels, const void *weights) {
    const REAL *values = row.values, *level = levels, *weight = weights;
    double total = 0;
    for (int64_t i = 0; i < row.length; i++) {
        REAL part = NAME(summand)(summand, values[i], level[row.columns[i]]);
        total += weight ? weight[row.columns[i]] * part : part;
    }
    return total;
}

INLINE TARGET void NAME(fold_dense)(int update, const REAL *values, REAL *level, int64_t length) {
    for (int64_t i = 0; i < length; i++) level[i] = NAME(updated)(update, values[i], level[i]);
}

static TARGET void NAME(fold)(int update, Row row, void *levels) {
    const REAL *values = row.values;
    REAL *level = (REAL *)levels + row.first;
    if (row.columns) {
        for (int64_t i = 0; i < row.length; i++)
            level[row.columns[i]] = NAME(updated)(update, values[i], level[row.columns[i]]);
        return;
    }
    switch (update) {
        case MAX: NAME(fold_dense)(MAX, values, level, row.length); break;
        case ADD: NAME(fold_dense)(ADD, values, level, row.length); break;
        case DRAIN: NAME(fold_dense)(DRAIN, values, level, row.length); break;
        default: NAME(fold_dense)(DISCOUNT, values, level, row.length);
    }
}

static TARGET void NAME(count_above)(Row row, const void *floors, double given_share, void *totals) {
    const REAL *values = row.values, *floor = (const REAL *)floors + row.first;
    REAL *total = (REAL *)totals + row.first, share = (REAL)given_share;
    if (row.columns)
        for (int64_t i = 0; i < row.length; i++) total[row.columns[i]] += share * (values[i] > floor[row.columns[i]]);
    else
        for (int64_t i = 0; i < row.length; i++) total[i] += values[i] > floor[i] ? share : 0;
}

/* Bit i says whether entry i is above its floor. */
INLINE TARGET uint64_t NAME(bits_above)(const REAL *values, const REAL *floor, int64_t length) {
    uint64_t bits = 0;
#ifdef REGISTER_BYTES
    if (length >= SPAN) {
        for (int i = 0; i < SPAN; i += REGISTER_BYTES / sizeof(REAL)) bits |= (uint64_t)ABOVE(values + i, floor + i) << i;
        return bits;
    }
#endif
    for (int i = 0; i < SPAN && i < length; i++) bits |= (uint64_t)(values[i] > floor[i]) << i;
    return bits;
}

static TARGET double NAME(sift)(Row row, const void *floors, const void *weights, EntryList *kept) {
    const REAL *values = row.values, *floor = floors, *weight = weights;
    REAL *kept_values = kept->values;
    int32_t *kept_columns = kept->columns;
    int64_t count = kept->length;
    double total = 0;
    for (int64_t i = 0; i < row.length; i++) {
        int32_t column = row.columns[i];
        REAL value = values[i], excess = value - floor[column];
        int is_above = excess > 0;
        total += (weight ? weight[column] * excess : excess) * is_above;
        kept_columns[count] = column;
        kept_values[count] = value;
        count += is_above;
    }
    kept->length = count;
    return total;
}

static TARGET int64_t NAME(list_above)(Row row, const void *next_row, const void *floors, EntryList *list) {
    if (row.columns) {
        if (list->length + row.length > list->room) return 0;
        NAME(sift)(row, floors, NULL, list);
        return row.length;
    }
    const REAL *values = row.values, *floor = (const REAL *)floors + row.first;
    int32_t *columns = list->columns;
    int64_t count = list->length, start = 0;
    for (; start < row.length && count + SPAN <= list->room; start += SPAN) {
        prefetch((const REAL *)next_row + start, SPAN * sizeof(REAL));
        uint64_t bits = NAME(bits_above)(values + start, floor + start, row.length - start);
        int32_t *place = columns + count;
        count += count_bits(bits);
        do { /* eight at a time, needed or not: a mispredicted branch would cost more than the spare writes */
            for (int turn = 0; turn < 8; turn++, bits &= bits - 1) *place++ = (int32_t)(row.first + start) + lowest_bit(bits);
        } while (bits);
    }
    for (int64_t i = list->length; i < count; i++) ((REAL *)list->values)[i] = values[columns[i] - row.first];
    list->length = count;
    return start < row.length ? start : row.length;
}

static TARGET double NAME(survey)(Row row, const void *next_row, int *outside) {
    enum { BLOCK = 256 };
    const REAL *values = row.values;
    double total = 0;
    int below = 0, above = 0;
    for (int64_t start = 0; start < row.length; start += BLOCK) {
        int64_t stop = start + BLOCK < row.length ? start + BLOCK : row.length;
        REAL part = 0;
        prefetch((const REAL *)next_row + start, BLOCK * sizeof(REAL));
        for (int64_t i = start; i < stop; i++) {
            part += values[i];
            below |= values[i] < 0;
            above |= values[i] > 1;
        }
        total += part;
    }
    outside[0] |= below;
    outside[1] |= above;
    return total;
}

static TARGET void NAME(four_products)(const void *one, const void *const *others, int64_t length, double *products) {
    const REAL *row = one, *first = others[0], *second = others[1], *third = others[2], *fourth = others[3];
    REAL a = 0, b = 0, c = 0, d = 0;
    for (int64_t i = 0; i < length; i++) {
        a += row[i] * first[i];
        b += row[i] * second[i];
        c += row[i] * third[i];
        d += row[i] * fourth[i];
    }
    products[0] = a;
    products[1] = b;
    products[2] = c;
    products[3] = d;
}

static TARGET double NAME(product)(const void *one, const void *other, int64_t length) {
    REAL total = 0;
    for (int64_t i = 0; i < length; i++) total += ((const REAL *)one)[i] * ((const REAL *)other)[i];
    return total;
}

static TARGET double NAME(wide_product)(const void *one, const void *other, int64_t length) {
    const REAL *left = one, *right = other;
    double total = 0;
    int64_t i = 0;
#ifdef REGISTER_BYTES
    enum { STEP = REGISTER_BYTES / sizeof(double) };
    typedef double Doubles __attribute__((vector_size(REGISTER_BYTES)));
    Doubles a = {0}, b = {0}, c = {0}, d = {0}; /* so that no addition waits for the one before it */
    for (; i + 4 * STEP <= length; i += 4 * STEP) {
        a += DOUBLES(left + i) * DOUBLES(right + i);
        b += DOUBLES(left + i + STEP) * DOUBLES(right + i + STEP);
        c += DOUBLES(left + i + 2 * STEP) * DOUBLES(right + i + 2 * STEP);
        d += DOUBLES(left + i + 3 * STEP) * DOUBLES(right + i + 3 * STEP);
    }
    total = SUM_OF(a + b + c + d);
#endif
    for (; i < length; i++) total += (double)left[i] * right[i];
    return total;
}

static TARGET void NAME(distances)(
    void *products, int64_t length, double own, const void *theirs, double least, int squared, uint8_t *marks
) {
    REAL *entries = products;
    for (int64_t i = 0; i < length; i++) {
        entries[i] = ((const REAL *)theirs)[i] - 2 * entries[i] + (REAL)own;
        marks[i] = !(entries[i] >= (REAL)least);
    }
    for (int64_t i = 0; i < (squared ? 0 : length); i++) entries[i] = MATH(sqrt)(entries[i]);
}

static TARGET void NAME(add_scaled)(void *totals, double factor, const void *row, int64_t length) {
    for (int64_t i = 0; i < length; i++) ((REAL *)totals)[i] += (REAL)factor * ((const REAL *)row)[i];
}

INLINE TARGET double NAME(rise_of)(int curve, Row row, double sign, const REAL *total, const REAL *height, const REAL *weight) {
    const REAL *values = row.values;
    double rise = 0;
    for (int64_t i = 0; i < row.length; i++) rise += weight[i] * (curve_at(curve, total[i] + sign * values[i]) - height[i]);
    return rise;
}

static TARGET double NAME(curve_rise)(
    int curve, Row row, double sign, const void *totals, const void *heights, const void *weights
) {
    switch (curve) {
        case ROOT: return NAME(rise_of)(ROOT, row, sign, totals, heights, weights);
        case SATURATION: return NAME(rise_of)(SATURATION, row, sign, totals, heights, weights);
        default: return NAME(rise_of)(curve, row, sign, totals, heights, weights);
    }
}

INLINE TARGET void NAME(shift_of)(int curve, Row row, double sign, REAL *total, REAL *height) {
    for (int64_t i = 0; i < row.length; i++) {
        total[i] += (REAL)sign * ((const REAL *)row.values)[i];
        height[i] = (REAL)curve_at(curve, total[i]);
    }
}

static TARGET void NAME(curve_shift)(int curve, Row row, double sign, void *totals, void *heights) {
    switch (curve) {
        case ROOT: NAME(shift_of)(ROOT, row, sign, totals, heights); break;
        case SATURATION: NAME(shift_of)(SATURATION, row, sign, totals, heights); break;
        default: NAME(shift_of)(curve, row, sign, totals, heights);
    }
}

static TARGET double NAME(overrun)(Row row, const void *lesses, const void *spares, const void *weights, double *net) {
    const REAL *more = row.values, *less = lesses, *spare = spares, *weight = weights, *price = weight + row.length;
    REAL over = 0, total = 0;
    for (int64_t i = 0; i < row.length; i++) {
        REAL excess = more[i] - less[i] - spare[i];
        over += weight[i] * (excess > 0 ? excess : 0);
        total += price[i] * excess;
    }
    *net = total;
    return over;
}

#ifdef TILE_REGISTERS
#include "vector_products.h"
#endif

static const Loops NAME(loops) = {
    NAME(four_sums), NAME(sparse_sum), NAME(fold), NAME(count_above), NAME(list_above), NAME(sift), NAME(survey),
    NAME(four_products), NAME(product), NAME(wide_product), NAME(distances), NAME(add_scaled),
    NAME(curve_rise), NAME(curve_shift), NAME(overrun),
#ifdef TILE_REGISTERS
    NAME(products), PANEL_BYTES, MOST_FEATURES,
#endif
};

#undef REAL
#undef MATH
#undef ABOVE
#undef DOUBLES
