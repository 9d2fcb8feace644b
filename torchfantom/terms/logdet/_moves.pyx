"""Moves under log det K_SS, from the inverse of K_SS.

For a newcomer j, let v = K_SS⁻¹ K_Sj and its pivot d = K_jj − K_jS v. Swapping it for the member i multiplies the
determinant by d · (K_SS⁻¹)_ii + v_i², which is Fedorov's exchange.
"""

cimport cython
from libc.math cimport log
from libc.stdint cimport int64_t

from torchfantom.kernels._subset cimport Subset
from torchfantom.kernels._vector cimport Loops, loops_of
from torchfantom.terms._exchange cimport Moves

import numpy as np

from torchfantom.kernels._subset import private

cdef enum:
    ENTRIES_PER_STEP = 6  # of the inverse, in vector instructions
    STEPS_PER_MEMBER = 4
    STEPS_PER_LOGARITHM = 5


@cython.final
cdef class LogDetMoves(Moves):
    cdef const double[:, ::1] kernel  # [items, items]
    cdef double least_pivot  # anything lower is rounding
    cdef double[:, ::1] inverse  # [most, most], in the order of the subset's members
    cdef double[::1] column  # [most]: K_Sj
    cdef double[::1] solved  # [most + 3]: v
    cdef double pivot  # d
    cdef const Loops* loops

    def __init__(self, kernel, double least_pivot, int64_t most, Subset subset):
        self.subset = subset
        self.kernel = kernel
        self.least_pivot = least_pivot
        self.inverse = private(np.zeros((most, most)))
        self.column, self.solved = private(np.zeros((2, most + 3)))
        self.loops = loops_of(sizeof(double))

    cdef double gain(self, int64_t item) noexcept nogil:
        cdef int64_t place, other, size = self.subset.size
        cdef const void* rows[4]
        for place in range(size):
            self.column[place] = self.kernel[item, self.subset.members[place]]
        for place in range(0, size, 4):
            for other in range(4):
                rows[other] = &self.inverse[min(place + other, size - 1), 0]
            self.loops.four_products(&self.column[0], rows, size, &self.solved[place])
        self.pivot = self.kernel[item, item] - self.loops.product(&self.column[0], &self.solved[0], size)
        self.pivot = max(self.pivot, self.least_pivot)
        self._count_a_pass()
        return log(self.pivot)

    cdef double loss(self, int64_t member) noexcept nogil:
        return -log(self.inverse[self.subset.places[member], self.subset.places[member]])

    cdef double probe(self, int64_t item) noexcept nogil:
        cdef double gain = self.gain(item), best_ratio = 0
        cdef int64_t place, best = 0
        for place in range(self.subset.size):
            if self._ratio(place) > best_ratio:
                best = place
                best_ratio = self._ratio(place)
        if self.subset.size:
            self.subset.nominate(self.subset.members[best])
        return gain

    cdef void add_swaps(self, int64_t item, double weight, double* changes) noexcept nogil:
        cdef int64_t place
        for place in range(self.subset.rival_count):
            changes[place] += weight * log(self._ratio(self.subset.places[self.subset.rivals[place]]))
        self.subset.steps += STEPS_PER_LOGARITHM * self.subset.rival_count

    cdef void add(self, int64_t item) noexcept nogil:
        """Border the inverse."""
        cdef int64_t place, size = self.subset.size
        self.gain(item)
        self._add_outer(1 / self.pivot)
        for place in range(size):
            self.inverse[place, size] = self.inverse[size, place] = -self.solved[place] / self.pivot
        self.inverse[size, size] = 1 / self.pivot

    cdef void drop(self, int64_t member) noexcept nogil:
        """Eliminate the member's row and column, and move the last member into its place, as the subset will."""
        cdef int64_t place, hole = self.subset.places[member], size = self.subset.size
        for place in range(size):
            self.solved[place] = self.inverse[hole, place]
        self._add_outer(-1 / self.inverse[hole, hole])
        for place in range(size):
            self.inverse[hole, place] = self.inverse[size - 1, place]
        for place in range(size):
            self.inverse[place, hole] = self.inverse[place, size - 1]

    cdef void _add_outer(self, double factor) noexcept nogil:
        """inverse += factor · v vᵀ."""
        cdef int64_t place, size = self.subset.size
        for place in range(size):
            self.loops.add_scaled(&self.inverse[place, 0], factor * self.solved[place], &self.solved[0], size)
        self._count_a_pass()

    cdef inline double _ratio(self, int64_t place) noexcept nogil:
        return self.pivot * self.inverse[place, place] + self.solved[place] * self.solved[place]

    cdef inline void _count_a_pass(self) noexcept nogil:
        cdef int64_t size = self.subset.size
        self.subset.steps += size * size // ENTRIES_PER_STEP + STEPS_PER_MEMBER * size
