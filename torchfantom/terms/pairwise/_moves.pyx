"""Moves under −Σ_{j∈S} own_j − Σ_{i<j∈S} s_ij, for symmetric links s with nothing on the diagonal."""

cimport cython
from libc.math cimport INFINITY
from libc.stdint cimport int32_t, int64_t

from torchfantom.kernels._subset cimport NONE, Subset
from torchfantom.kernels._vector cimport Loops, loops_of
from torchfantom.terms._exchange cimport Moves

import numpy as np

from torchfantom.kernels._subset import private

cdef enum:
    DENSE_PER_STEP = 4  # entries of a dense row that take the time of one scalar step


@cython.final
cdef class PairMoves(Moves):
    cdef const int64_t[::1] starts  # [items + 1]
    cdef const int32_t[::1] partners  # [entries]; empty if the rows are dense
    cdef const double[::1] values  # [entries]
    cdef bint is_dense
    cdef double[::1] gains  # [items]: what each item adds to the members other than itself
    cdef double[::1] row  # [items]: the probed item's sparse links while it is being priced, else zeros
    cdef const Loops* loops

    def __init__(self, links, own, Subset subset):
        self.subset = subset
        self.starts, self.partners, self.values, _ = links
        self.is_dense = links.is_dense
        self.gains = private(-own)
        self.row = private(np.zeros(len(own)))
        self.loops = loops_of(sizeof(double))

    cdef double gain(self, int64_t item) noexcept nogil:
        return self.gains[item]

    cdef double loss(self, int64_t member) noexcept nogil:
        return self.gains[member]

    cdef double probe(self, int64_t item) noexcept nogil:
        if self.is_dense:
            self._nominate_best(&self.values[self.starts[item]])
        else:
            self._nominate_partners(item)
        return self.gains[item]

    cdef void add_swaps(self, int64_t item, double weight, double* changes) noexcept nogil:
        cdef const double* links = &self.values[self.starts[item]] if self.is_dense else &self.row[0]
        cdef int64_t place, rival, entry
        for place in range(self.subset.rival_count):
            rival = self.subset.rivals[place]
            changes[place] += weight * (self.gains[item] - self.gains[rival] + links[rival])
        if not self.is_dense:
            for entry in range(self.starts[item], self.starts[item + 1]):
                self.row[self.partners[entry]] = 0

    cdef void add(self, int64_t item) noexcept nogil:
        self._shift(item, -1)

    cdef void drop(self, int64_t member) noexcept nogil:
        self._shift(member, 1)

    cdef inline void _nominate_best(self, const double* links) noexcept nogil:
        cdef int64_t place, member, best = NONE
        cdef double change, best_change = -INFINITY
        for place in range(self.subset.size):
            member = self.subset.members[place]
            change = links[member] - self.gains[member]
            if change > best_change:
                best = member
                best_change = change
        if best != NONE:
            self.subset.nominate(best)
        self.subset.steps += self.subset.size

    cdef inline void _nominate_partners(self, int64_t item) noexcept nogil:
        cdef int64_t entry
        for entry in range(self.starts[item], self.starts[item + 1]):
            self.row[self.partners[entry]] = self.values[entry]
            if self.subset.chosen[self.partners[entry]]:
                self.subset.nominate(self.partners[entry])
        self.subset.steps += 2 * (self.starts[item + 1] - self.starts[item])

    cdef void _shift(self, int64_t item, double sign) noexcept nogil:
        cdef int64_t entry, start = self.starts[item], stop = self.starts[item + 1]
        if self.is_dense:
            self.loops.add_scaled(&self.gains[0], sign, &self.values[start], stop - start)
            self.subset.steps += (stop - start) // DENSE_PER_STEP
        else:
            for entry in range(start, stop):
                self.gains[self.partners[entry]] += sign * self.values[entry]
            self.subset.steps += stop - start
