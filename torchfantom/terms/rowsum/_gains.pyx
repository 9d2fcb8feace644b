"""gain(S, j) = Σ_i w_i · summand(s_ji, level_i), and adding j makes each level update(s_ji, level_i)."""

from libc.stdlib cimport free, malloc
from libc.string cimport memset

from torchfantom.kernels._vector cimport copy_row, data_of
from torchfantom.terms._grow cimport Pairs

cdef int64_t _WIDE = 1024  # from this row length on, it pays to bring the lanes that share a row together
cdef int64_t _ROWS_AT_ONCE = 4


cdef class LevelGains(Gains):
    """For a term that reads stored `rows`, and whose whole state is some numbers for each lane, its `levels`."""

    def __init__(self, Rows rows, levels, int64_t cost):
        self.rows = rows
        self.array = levels
        self.levels = data_of(levels)
        self.lane_bytes = levels.shape[1] * levels.itemsize
        self.cost = cost
        self.least_batch = 1

    cdef int copy(self, int64_t child, int64_t parent) except -1 nogil:
        copy_row(self.levels, child, parent, self.lane_bytes)
        return 0


cdef class RowSumGains(LevelGains):
    cdef int summand, update
    cdef object weight_array  # keeps the memory alive
    cdef const char* weights  # [targets], or NULL
    cdef const int64_t[::1] offsets  # [lanes]: the first row of each one's problem
    cdef bint sorts

    def __init__(self, Rows rows, int summand, int update, levels, weights, offsets, int64_t cost):
        LevelGains.__init__(self, rows, levels, cost)
        self.summand = summand
        self.update = update
        self.weight_array = weights
        self.weights = data_of(weights)
        self.offsets = offsets
        self.least_batch = _ROWS_AT_ONCE
        self.sorts = len(levels) > 1 and min(rows.widest, 2 * cost) >= _WIDE

    cdef int add_gains(self, Pairs pairs, double weight) except -1 nogil:
        cdef int64_t rows[4]
        cdef void* levels[4]
        cdef double sums[4]
        cdef int64_t start, place, count, lane
        for start in range(0, pairs.count, 4):
            count = min(pairs.count - start, 4)
            for place in range(count):
                lane = pairs.lanes[start + place]
                rows[place] = self.offsets[lane] + pairs.items[start + place]
                levels[place] = self.levels + lane * self.lane_bytes
                sums[place] = 0
            self.rows.add_sums(self.summand, rows, levels, count, self.weights, sums)
            for place in range(count):
                pairs.gains[start + place] += weight * sums[place]
        return 0

    cdef int add(self, int64_t lane, int64_t item) except -1 nogil:
        cdef char* levels = self.levels + lane * self.lane_bytes
        self.rows.loops.fold(self.update, self.rows.row(self.offsets[lane] + item), levels)
        return 0

    cdef int compute(self, Pairs pairs, double weight) except -1 nogil:
        """With the pairs of each item together, so that a row which several lanes ask for comes from memory once."""
        cdef int64_t count = pairs.count, place
        cdef int64_t* order = <int64_t*>malloc(4 * count * sizeof(int64_t)) if self.sorts else NULL
        if order == NULL:
            return self.share_out(pairs, weight, self.cost)
        cdef int64_t* lanes = order + count
        cdef int64_t* items = order + 2 * count
        cdef double* gains = <double*>(order + 3 * count)
        _group(pairs.items, count, order, lanes)
        for place in range(count):
            lanes[place] = pairs.lanes[order[place]]
            items[place] = pairs.items[order[place]]
            gains[place] = 0
        try:
            self.share_out(Pairs(lanes, items, gains, count), weight, self.cost)
            for place in range(count):
                pairs.gains[order[place]] += gains[place]
        finally:
            free(order)
        return 0


cdef void _group(const int64_t* items, int64_t count, int64_t* order, int64_t* ends) noexcept nogil:
    """A counting sort by the items' remainders after division by `count`. `ends` is scratch memory of that length."""
    cdef int64_t place, remainder
    memset(ends, 0, count * sizeof(int64_t))
    for place in range(count):
        ends[items[place] % count] += 1
    for remainder in range(1, count):
        ends[remainder] += ends[remainder - 1]
    for place in reversed(range(count)):
        remainder = items[place] % count
        ends[remainder] -= 1
        order[ends[remainder]] = place
