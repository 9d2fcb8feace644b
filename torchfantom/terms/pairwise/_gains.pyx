"""gain(S, j) = −s_jj − Σ_{i∈S} (s_ij + s_ji), from each item's overlap with the set."""

from libc.stdint cimport int32_t, int64_t

from torchfantom.kernels._vector cimport ADD, copy_row, number_at, store_at
from torchfantom.matrices._entries cimport Entries
from torchfantom.matrices._rows cimport Rows
from torchfantom.terms._grow cimport Gains, Pairs
from torchfantom.terms.rowsum._gains cimport LevelGains

import numpy as np

cdef int64_t STEPS_BEHIND = 4  # by which an item's overlap typically lags


cdef class OverlapGains(LevelGains):
    """The levels are the overlaps: the sum of the members' `rows`, and of the transpose's unless s is symmetric.

    A transpose that is not stored by rows is read entry by entry.
    """

    cdef Rows transposed_rows
    cdef Entries transposed_entries
    cdef double factor
    cdef const double[::1] own  # s_jj
    cdef const int64_t[::1] offsets  # [lanes]: the first row of each one's problem
    cdef const int64_t[::1] everything  # the numbers of the items
    cdef double[::1] column

    def __init__(self, Rows rows, Rows transposed_rows, Entries transposed_entries, overlaps, own, offsets):
        LevelGains.__init__(self, rows, overlaps, 1)
        self.transposed_rows = transposed_rows
        self.transposed_entries = transposed_entries
        self.factor = -2 if transposed_rows is None and transposed_entries is None else -1
        self.own = own
        self.offsets = offsets
        self.everything = np.arange(0 if transposed_entries is None else overlaps.shape[1], dtype=np.int64)
        self.column = np.empty(len(self.everything))

    cdef int add_gains(self, Pairs pairs, double weight) except -1 nogil:
        cdef int64_t pair, lane, item
        cdef double overlap
        for pair in range(pairs.count):
            lane = pairs.lanes[pair]
            item = pairs.items[pair]
            overlap = number_at(self.levels + lane * self.lane_bytes, item, self.rows.itemsize)
            pairs.gains[pair] += weight * (self.factor * overlap - self.own[self.offsets[lane] + item])
        return 0

    cdef int add(self, int64_t lane, int64_t item) except -1 nogil:
        cdef char* overlaps = self.levels + lane * self.lane_bytes
        cdef int64_t other, row = self.offsets[lane] + item, itemsize = self.rows.itemsize
        self.rows.loops.fold(ADD, self.rows.row(row), overlaps)
        if self.transposed_rows is not None:
            self.rows.loops.fold(ADD, self.transposed_rows.row(row), overlaps)
        elif self.transposed_entries is not None:
            self.transposed_entries.read(row, &self.everything[0], self.column.shape[0], &self.column[0])
            for other in range(self.column.shape[0]):
                store_at(overlaps, other, itemsize, number_at(overlaps, other, itemsize) + self.column[other])
        return 0


cdef class LazyOverlapGains(Gains):
    """For a symmetric s. An item's overlap is brought up to date only when its gain is asked for."""

    cdef Entries similarity
    cdef const double[:, ::1] own  # [problems, items]
    cdef const int64_t[:, ::1] numbers  # likewise: the similarity's
    cdef const int64_t[::1] problems  # [lanes]
    cdef double[:, ::1] overlaps  # [lanes, items]
    cdef int32_t[:, ::1] seen  # likewise: with how many of the members
    cdef int64_t[:, ::1] members  # [lanes, most], by the similarity's numbers
    cdef int64_t[::1] sizes  # [lanes]

    def __init__(self, Entries similarity, own, numbers, problems, int64_t most):
        self.similarity = similarity
        self.own = own
        self.numbers = numbers
        self.problems = problems
        self.overlaps = np.zeros((len(problems), own.shape[1]))
        self.seen = np.zeros((len(problems), own.shape[1]), np.int32)
        self.members = np.empty((len(problems), most + 1), np.int64)
        self.sizes = np.zeros(len(problems), np.int64)
        self.cost = STEPS_BEHIND * similarity.cost
        self.least_batch = 1

    cdef int add_gains(self, Pairs pairs, double weight) except -1 nogil:
        cdef int64_t pair, lane, item, problem
        cdef double entry
        for pair in range(pairs.count):
            lane = pairs.lanes[pair]
            item = pairs.items[pair]
            problem = self.problems[lane]
            while self.seen[lane, item] < self.sizes[lane]:
                self.similarity.read(self.numbers[problem, item], &self.members[lane, self.seen[lane, item]], 1, &entry)
                self.overlaps[lane, item] += entry
                self.seen[lane, item] += 1
            pairs.gains[pair] -= weight * (2 * self.overlaps[lane, item] + self.own[problem, item])
        return 0

    cdef int add(self, int64_t lane, int64_t item) except -1 nogil:
        self.members[lane, self.sizes[lane]] = self.numbers[self.problems[lane], item]
        self.sizes[lane] += 1
        return 0

    cdef int copy(self, int64_t child, int64_t parent) except -1 nogil:
        copy_row(&self.overlaps[0, 0], child, parent, self.overlaps.shape[1] * sizeof(double))
        copy_row(&self.seen[0, 0], child, parent, self.seen.shape[1] * sizeof(int32_t))
        copy_row(&self.members[0, 0], child, parent, self.members.shape[1] * sizeof(int64_t))
        self.sizes[child] = self.sizes[parent]
        return 0
