"""Moves under −Σ_{j∈S} own_j − Σ_{i<j∈S} s_ij, for symmetric links s with nothing on the diagonal."""

cimport cython
from libc.math cimport INFINITY
from libc.stdint cimport int32_t, int64_t

from torchfantom.kernels._subset cimport NONE, Subset
from torchfantom.kernels._vector cimport loops_of
from torchfantom.terms._exchange cimport Moves

import numpy as np

from torchfantom.kernels._subset import private

cdef enum:
    DENSE_PER_STEP = 4  # entries of a dense row that take the time of one scalar step


cdef class _PairMoves(Moves):
    cdef const int64_t[::1] starts  # [items + 1]
    cdef const double[::1] values  # [entries]
    cdef double[::1] gains  # [items]: what each item adds to the members other than itself

    def __init__(self, links, own, Subset subset):
        self.subset = subset
        self.starts = links.starts
        self.values = links.values
        self.gains = private(-own)

    cdef double gain(self, int64_t item) noexcept nogil:
        return self.gains[item]

    cdef double loss(self, int64_t member) noexcept nogil:
        return self.gains[member]

    cdef void add(self, int64_t item) noexcept nogil:
        self.shift(item, -1)

    cdef void drop(self, int64_t member) noexcept nogil:
        self.shift(member, 1)

    cdef void shift(self, int64_t item, double sign) noexcept nogil:
        """Add the item's links to the gains, with this sign."""

    cdef void add_swaps_by(self, const double* links, int64_t item, double weight, double* changes) noexcept nogil:
        cdef int64_t place, rival
        for place in range(self.subset.rival_count):
            rival = self.subset.rivals[place]
            changes[place] += weight * (self.gains[item] - self.gains[rival] + links[rival])


@cython.final
cdef class DensePairMoves(_PairMoves):
    cdef double probe(self, int64_t item) noexcept nogil:
        """It nominates the best rival."""
        cdef const double* links = &self.values[self.starts[item]]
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
        return self.gains[item]

    cdef void add_swaps(self, int64_t item, double weight, double* changes) noexcept nogil:
        self.add_swaps_by(&self.values[self.starts[item]], item, weight, changes)

    cdef void shift(self, int64_t item, double sign) noexcept nogil:
        cdef int64_t length = self.gains.shape[0]
        loops_of(sizeof(double)).add_scaled(&self.gains[0], sign, &self.values[self.starts[item]], length)
        self.subset.steps += length // DENSE_PER_STEP


@cython.final
cdef class SparsePairMoves(_PairMoves):
    cdef const int32_t[::1] partners  # [entries]
    cdef double[::1] row  # [items]: the probed item's links while it is being priced, else zeros

    def __init__(self, links, own, Subset subset):
        super().__init__(links, own, subset)
        self.partners = links.columns
        self.row = private(np.zeros(len(own)))

    cdef double probe(self, int64_t item) noexcept nogil:
        """It nominates the item's partners."""
        cdef int64_t entry
        for entry in range(self.starts[item], self.starts[item + 1]):
            self.row[self.partners[entry]] = self.values[entry]
            if self.subset.chosen[self.partners[entry]]:
                self.subset.nominate(self.partners[entry])
        self.subset.steps += 2 * (self.starts[item + 1] - self.starts[item])
        return self.gains[item]

    cdef void add_swaps(self, int64_t item, double weight, double* changes) noexcept nogil:
        cdef int64_t entry
        self.add_swaps_by(&self.row[0], item, weight, changes)
        for entry in range(self.starts[item], self.starts[item + 1]):
            self.row[self.partners[entry]] = 0

    cdef void shift(self, int64_t item, double sign) noexcept nogil:
        cdef int64_t entry
        for entry in range(self.starts[item], self.starts[item + 1]):
            self.gains[self.partners[entry]] += sign * self.values[entry]
        self.subset.steps += self.starts[item + 1] - self.starts[item]
