"""gain(S, j) = log(K_jj − ‖c_j‖²), where c_j = L⁻¹ K_Sj continues the Cholesky factor L of K_SS to the item j.

An item's c_j is brought up to date only when its gain is asked for. So the features of most items are seldom read.
"""

cimport cython
from libc.math cimport log, sqrt
from libc.stdint cimport int32_t, int64_t
from libc.string cimport memcpy

from torchfantom.kernels._vector cimport Loops, loops_of
from torchfantom.matrices._entries cimport Entries
from torchfantom.terms._grow cimport Gains, Pairs

import numpy as np

cdef enum:
    DEPTH, PIVOT, FACTOR  # the parts of a record: the length of c_j, K_jj − ‖c_j‖², and then c_j
    SHORT = 12  # a product up to this length is not worth a vector loop
    LOGARITHM_COST = 40
    ROUND_COST = 1200  # gains that are asked for together overlap in the processor
    STEPS_BEHIND = 4  # by which an item's c_j typically lags


@cython.final
cdef class CholeskyGains(Gains):
    cdef Entries kernel
    cdef const double[::1] diagonal  # [catalogue], with the ridge
    cdef const int64_t[::1] catalogue  # the kernel's number for each problem's items, one problem after another
    cdef const int64_t[::1] offsets  # [lanes]: where each one's problem starts there
    cdef double least_pivot, spanned
    cdef double[:, :, ::1] records  # [lanes, candidates, FACTOR + most], in the order of first use
    cdef int64_t first_lane  # the one that has the first records
    cdef int32_t[:, ::1] record_of  # [lanes, items]: 1 + the position of each one's record, or 0
    cdef int64_t[::1] used, sizes  # [lanes]: the numbers of records and of members
    cdef int64_t[:, ::1] members  # [lanes, most], by the kernel's numbers
    cdef int64_t[:, ::1] member_records  # [lanes, most]
    cdef const Loops* loops

    def __init__(self, Entries kernel, diagonal, catalogue, offsets, pivot_limits, shape):
        """`shape` has the numbers of a problem's items, of those that may be asked for, and of a set's."""
        items, candidates, most = shape
        lanes = len(offsets)
        self.kernel = kernel
        self.diagonal = diagonal
        self.catalogue = catalogue
        self.offsets = offsets
        self.least_pivot, self.spanned = pivot_limits
        self.records = np.empty((lanes, candidates, FACTOR + most))
        self.record_of = np.zeros((lanes, items), np.int32)
        cdef int64_t[:, ::1] counts = np.zeros((2, lanes), np.int64)
        self.used, self.sizes = counts[0], counts[1]
        cdef int64_t[:, :, ::1] of_members = np.empty((2, lanes, most), np.int64)
        self.members, self.member_records = of_members[0], of_members[1]
        self.loops = loops_of(sizeof(double))
        self.cost = LOGARITHM_COST + STEPS_BEHIND * (kernel.cost + most // 2)
        self.least_batch = max(ROUND_COST // self.cost, 1)

    cdef int compute(self, Pairs pairs, double weight) except -1 nogil:
        cdef int64_t pair
        for pair in range(pairs.count):  # before the threads part
            self._open(pairs.lanes[pair], pairs.items[pair])
        return self.share_out(pairs, weight, self.cost)

    cdef int add_gains(self, Pairs pairs, double weight) except -1 nogil:
        cdef int64_t pair
        for pair in range(pairs.count):
            pairs.gains[pair] += weight * log(self._caught_up(pairs.lanes[pair], pairs.items[pair])[PIVOT])
        return 0

    cdef int add(self, int64_t lane, int64_t item) except -1 nogil:
        """A member's record ends in 1 over its diagonal entry of L."""
        cdef int64_t size = self.sizes[lane]
        self._open(lane, item)
        cdef double* record = self._caught_up(lane, item)
        # An item within the span of the set, with no ridge, has only rounding left: it must not be magnified.
        record[FACTOR + size] = 1 / sqrt(record[PIVOT]) if record[PIVOT] > self.spanned else 0
        self.members[lane, size] = self.catalogue[self.offsets[lane] + item]
        self.member_records[lane, size] = self.record_of[lane, item] - 1
        self.sizes[lane] += 1
        return 0

    cdef int copy(self, int64_t child, int64_t parent) except -1 nogil:
        cdef int64_t place, length = min(FACTOR + self.sizes[parent], self.records.shape[2])
        for place in range(self.used[parent]):
            memcpy(self._record(child, place), self._record(parent, place), length * sizeof(double))
        memcpy(&self.record_of[child, 0], &self.record_of[parent, 0], self.record_of.shape[1] * sizeof(int32_t))
        for place in range(self.sizes[parent]):
            self.members[child, place] = self.members[parent, place]
            self.member_records[child, place] = self.member_records[parent, place]
        self.used[child] = self.used[parent]
        self.sizes[child] = self.sizes[parent]
        return 0

    cdef void retire_before(self, int64_t lane) noexcept nogil:
        self.first_lane = lane

    cdef inline double* _record(self, int64_t lane, int64_t position) noexcept nogil:
        return &self.records[lane - self.first_lane, position, 0]

    cdef inline void _open(self, int64_t lane, int64_t item) noexcept nogil:
        """Give the item a record, if it has none."""
        if self.record_of[lane, item]:
            return
        cdef double* record = self._record(lane, self.used[lane])
        cdef int64_t number = self.catalogue[self.offsets[lane] + item]
        self.kernel.expect(number)
        record[DEPTH] = 0
        record[PIVOT] = max(self.diagonal[number], self.least_pivot)
        self.used[lane] += 1
        self.record_of[lane, item] = self.used[lane]

    cdef double* _caught_up(self, int64_t lane, int64_t item) noexcept nogil:
        """The item's record, after forward substitution for the members that it has not yet seen."""
        cdef double* record = self._record(lane, self.record_of[lane, item] - 1)
        cdef double* factor = record + FACTOR
        cdef const double* member
        cdef double entry, pivot = record[PIVOT]
        cdef int64_t depth, first = <int64_t>record[DEPTH], size = self.sizes[lane]
        if first == size:
            return record
        cdef int64_t number = self.catalogue[self.offsets[lane] + item]
        self.kernel.read(number, &self.members[lane, first], size - first, factor + first)
        for depth in range(first, size):
            member = self._record(lane, self.member_records[lane, depth]) + FACTOR
            entry = (factor[depth] - self._product(member, factor, depth)) * member[depth]
            factor[depth] = entry
            pivot -= entry * entry
        record[PIVOT] = max(pivot, self.least_pivot)
        record[DEPTH] = size
        return record

    cdef inline double _product(self, const double* one, const double* other, int64_t length) noexcept nogil:
        cdef int64_t place
        cdef double total = 0
        if length > SHORT:
            return self.loops.product(one, other, length)
        for place in range(length):
            total += one[place] * other[place]
        return total
