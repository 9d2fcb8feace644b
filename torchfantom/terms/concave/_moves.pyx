"""Moves under Σ_c w_c g(total_c), where a column's total sums the members' entries.

An item may have a column of its own, which counts for nothing while the item is a member.
"""

cimport cython
from libc.stdint cimport int32_t, int64_t

from torchfantom.kernels._subset cimport NONE, Subset
from torchfantom.kernels._vector cimport Loops, Row, curve_at, loops_of
from torchfantom.terms._exchange cimport Moves

import numpy as np

from torchfantom.kernels._subset import private

_SPARSE_STEPS = (2.0, 10.0, 1.0, 8.0)  # the work of one entry, for each curve
_DENSE_STEPS = (1.0, 10.0, 0.25, 8.0)


@cython.final
cdef class ConcaveMoves(Moves):
    cdef int curve
    cdef const int64_t[::1] starts  # [items + 1]
    cdef const int32_t[::1] columns  # [entries]; empty if the rows are dense
    cdef const double[::1] values  # [entries]
    cdef const int64_t[::1] own  # [items]: a column, or NONE
    cdef const double[::1] full_weights  # [columns]
    cdef double[::1] weights  # [columns]: 0 for the members' own
    cdef double[::1] totals, heights  # [columns]; the heights are g of the totals
    cdef bint is_dense
    cdef double steps_per_entry, probed_gain
    cdef const Loops* loops

    def __init__(self, int curve, rows, weights, totals, own, Subset subset):
        """`totals` are the columns' at the empty set."""
        cdef int64_t column
        self.subset = subset
        self.curve = curve
        self.starts, self.columns, self.values, _ = rows
        self.own = np.full(len(rows.starts) - 1, NONE) if own is None else own
        self.full_weights = weights
        self.weights, self.totals, self.heights = private(np.array([weights, totals, totals]))
        for column in range(len(totals)):
            self.heights[column] = curve_at(curve, self.totals[column])
        self.is_dense = rows.is_dense
        self.steps_per_entry = (_DENSE_STEPS if self.is_dense else _SPARSE_STEPS)[curve]
        self.loops = loops_of(sizeof(double))

    cdef double gain(self, int64_t item) noexcept nogil:
        self.probed_gain = self._change(item, 1)
        return self.probed_gain

    cdef double loss(self, int64_t member) noexcept nogil:
        return -self._change(member, -1)

    cdef void add_swaps(self, int64_t item, double weight, double* changes) noexcept nogil:
        cdef int64_t place
        self._shift(item, 1)
        for place in range(self.subset.rival_count):
            changes[place] += weight * (self.probed_gain + self._change(self.subset.rivals[place], -1))
        self._shift(item, -1)

    cdef void add(self, int64_t item) noexcept nogil:
        self._shift(item, 1)

    cdef void drop(self, int64_t member) noexcept nogil:
        self._shift(member, -1)

    cdef double _change(self, int64_t item, double sign) noexcept nogil:
        """What adding the item does to f, or with a sign of −1 dropping it."""
        cdef int64_t entry, column, own = self.own[item]
        cdef double change = 0, height
        self._count(item)
        if self.is_dense:
            change = self.loops.curve_rise(
                self.curve, self._row(item), sign, &self.totals[0], &self.heights[0], &self.weights[0]
            )
        else:
            for entry in range(self.starts[item], self.starts[item + 1]):
                column = self.columns[entry]
                height = curve_at(self.curve, self.totals[column] + sign * self.values[entry])
                change += self.weights[column] * (height - self.heights[column])
        return change if own == NONE else change - sign * self.full_weights[own] * self.heights[own]

    cdef void _shift(self, int64_t item, double sign) noexcept nogil:
        cdef int64_t entry, column, own = self.own[item]
        self._count(item)
        if self.is_dense:
            self.loops.curve_shift(self.curve, self._row(item), sign, &self.totals[0], &self.heights[0])
        else:
            for entry in range(self.starts[item], self.starts[item + 1]):
                column = self.columns[entry]
                self.totals[column] += sign * self.values[entry]
                self.heights[column] = curve_at(self.curve, self.totals[column])
        if own != NONE:
            self.weights[own] = 0 if sign > 0 else self.full_weights[own]

    cdef inline Row _row(self, int64_t item) noexcept nogil:
        return Row(&self.values[self.starts[item]], NULL, self.totals.shape[0], 0)

    cdef inline void _count(self, int64_t item) noexcept nogil:
        self.subset.steps += <int64_t>(self.steps_per_entry * (self.starts[item + 1] - self.starts[item]))
