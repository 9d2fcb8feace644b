"""Budgets, compiled: an item may join if each of its costs fits what is left."""

cimport cython
from libc.stdint cimport int64_t

from torchfantom.kernels._subset cimport Subset
from torchfantom.kernels._vector cimport Loops, Row, copy_row, loops_of
from torchfantom.rules._exchange cimport RuleMoves, adapted
from torchfantom.rules._track cimport Tracker

import numpy as np

from torchfantom.kernels._subset import private
from torchfantom.rules._exchange import LEAST_MULTIPLIER

# The part of a multiplier that is paid back for what is left of a budget. Without it, spare money is pure loss, and
# under several budgets nearly every move is a large loss.
cdef double _REBATE = 0.5
cdef double _PER_DUAL = 4.0 / 3  # with the rebate, a budget then costs its dual price on average
cdef int64_t _KNAPSACKS_PER_STEP = 4


cdef class BudgetTracker(Tracker):
    cdef const double[:, ::1] costs  # [items, knapsacks]
    cdef double[:, ::1] left  # [lanes, knapsacks]

    def __init__(self, start, costs, left):
        super().__init__(start)
        self.costs = costs
        self.left = left

    cdef bint allows(self, int64_t lane, int64_t place) noexcept nogil:
        cdef int64_t knapsack, item = self.item_at(lane, place)
        for knapsack in range(self.costs.shape[1]):
            if self.costs[item, knapsack] > self.left[lane, knapsack]:
                return False
        return True

    cdef int add(self, int64_t lane, int64_t place) except -1 nogil:
        cdef int64_t knapsack, item = self.item_at(lane, place)
        for knapsack in range(self.costs.shape[1]):
            self.left[lane, knapsack] -= self.costs[item, knapsack]
        return 0

    cdef int copy(self, int64_t child, int64_t parent) except -1 nogil:
        copy_row(&self.left[0, 0], child, parent, self.left.shape[1] * sizeof(double))
        return 0


@cython.final
cdef class BudgetMoves(RuleMoves):
    """The penalty is each budget's multiplier times the share by which it is exceeded."""

    cdef const double[:, ::1] costs  # [1 + items, budgets], as shares; the first row is zeros, and serves NONE
    cdef object binding  # bool [knapsacks]: which of the problem's these budgets are
    cdef double[::1] spare  # [budgets]: the share that is left
    cdef double[::1] multipliers  # [budgets]
    cdef double least_multiplier
    cdef const Loops* loops

    def __init__(self, costs, binding, Subset subset):
        self.subset = subset
        self.is_soft = True
        self.costs = costs
        self.binding = binding
        self.spare, self.multipliers = private(np.ones((2, costs.shape[1])))
        self.least_multiplier = 1
        self.loops = loops_of(sizeof(double))

    cdef void flip(self, int64_t item, bint joins) noexcept nogil:
        self.loops.add_scaled(&self.spare[0], -1 if joins else 1, &self.costs[1 + item, 0], self.spare.shape[0])
        self.subset.steps += self.spare.shape[0]

    cdef double penalty(self, int64_t joins, int64_t leaves, bint* holds) noexcept nogil:
        cdef Row more = Row(&self.costs[1 + joins, 0], NULL, self.spare.shape[0], 0)
        cdef double net
        cdef const double* less = &self.costs[1 + leaves, 0]
        cdef double over = self.loops.overrun(more, less, &self.spare[0], &self.multipliers[0], &net)
        holds[0] &= over == 0
        self.subset.steps += more.length // _KNAPSACKS_PER_STEP
        return over + _REBATE * (net - over)

    cdef void adapt(self, double step) noexcept nogil:
        cdef int64_t budget
        cdef bint is_broken
        for budget in range(self.spare.shape[0]):
            is_broken = self.spare[budget] < 0
            self.multipliers[budget] = adapted(self.multipliers[budget], is_broken, step, self.least_multiplier)

    def set_multipliers(self, double scale, int64_t size, duals):
        """Where nothing is known, the budgets cost what the items add."""
        guess = scale * size / len(self.spare)
        self.least_multiplier = LEAST_MULTIPLIER * guess
        first = np.full(len(self.spare), guess) if duals is None else _PER_DUAL * duals[self.binding]
        np.asarray(self.multipliers)[:] = np.maximum(first, self.least_multiplier)

    def duals(self):
        duals = np.zeros(len(self.binding))
        duals[self.binding] = np.asarray(self.multipliers) / _PER_DUAL
        return duals
