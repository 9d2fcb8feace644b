/* The body of `products` in `vector.h`, for the type REAL.

   As in Goto and van de Geijn (2008), some rows of `right` are copied feature by feature into panels that stay in the
   cache. A tile of the result then stays in registers while its products are summed. */

#define PANEL_BYTES (TILE_REGISTERS * REGISTER_BYTES)

typedef REAL NAME(Vector) __attribute__((vector_size(REGISTER_BYTES), aligned(sizeof(REAL))));

INLINE TARGET void NAME(tile)(
    const REAL *left, int64_t rows, const NAME(Vector) *panel, int64_t length, REAL *out, int64_t width, int64_t targets
) {
    NAME(Vector) sums[TILE_ROWS][TILE_REGISTERS] = {0};
    const REAL *row[TILE_ROWS];
    for (int i = 0; i < TILE_ROWS; i++) row[i] = left + MIN(i, rows - 1) * length;
    for (int64_t feature = 0; feature < length; feature++, panel += TILE_REGISTERS)
        for (int i = 0; i < TILE_ROWS; i++)
            for (int j = 0; j < TILE_REGISTERS; j++) sums[i][j] += row[i][feature] * panel[j];
    NAME(Vector) tile[TILE_ROWS][TILE_REGISTERS]; /* `sums` would leave the registers if it were indexed by a variable */
    for (int i = 0; i < TILE_ROWS; i++)
        for (int j = 0; j < TILE_REGISTERS; j++) tile[i][j] = sums[i][j];
    for (int i = 0; i < TILE_ROWS && i < rows; i++) {
        if (width * sizeof(REAL) >= PANEL_BYTES) memcpy(out + i * targets, tile[i], PANEL_BYTES);
        else memcpy(out + i * targets, tile[i], width * sizeof(REAL));
    }
}

static TARGET void NAME(products)(
    const void *lefts, int64_t rows, const void *rights, int64_t targets, int64_t length, void *outs, void *scratch, int64_t panels
) {
    enum { WIDTH = PANEL_BYTES / sizeof(REAL) };
    const REAL *left = lefts, *right = rights;
    REAL *out = outs, *packed = scratch;
    for (int64_t first = 0; first < targets; first += panels * WIDTH) {
        int64_t count = MIN(targets - first, panels * WIDTH);
        for (int64_t target = 0; target < count; target += PACKED_AT_ONCE) {
            REAL *columns = packed + target / WIDTH * WIDTH * length + target % WIDTH;
            const REAL *source[PACKED_AT_ONCE];
            for (int i = 0; i < PACKED_AT_ONCE; i++) source[i] = right + (first + MIN(target + i, count - 1)) * length;
            for (int64_t feature = 0; feature < length; feature++)
                for (int i = 0; i < PACKED_AT_ONCE; i++) columns[feature * WIDTH + i] = source[i][feature];
        }
        for (int64_t row = 0; row < rows; row += TILE_ROWS)
            for (int64_t target = 0; target < count; target += WIDTH) {
                const NAME(Vector) *panel = (const NAME(Vector) *)(packed + target * length);
                REAL *corner = out + row * targets + first + target;
                NAME(tile)(left + row * length, rows - row, panel, length, corner, count - target, targets);
            }
    }
}
