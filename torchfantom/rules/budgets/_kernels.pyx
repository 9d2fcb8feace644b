"""Budgets, compiled: an item may join if each of its costs fits what is left."""

cimport cython
from libc.math cimport INFINITY
from libc.stdint cimport int64_t

from torchfantom.kernels._subset cimport Subset
from torchfantom.kernels._vector cimport Loops, Row, copy_row, loops_of
from torchfantom.rules._exchange cimport RuleMoves, adapted, fall_of
from torchfantom.rules._track cimport Tracker

import numpy as np

from torchfantom.kernels._subset import private
from torchfantom.rules._exchange import LEAST_MULTIPLIER

# What is left of a budget is paid back in part. Otherwise spare money is pure loss, and under several budgets nearly
# every move is a large loss. The rebate is no more than these shares of the multiplier and of the dual price.
cdef double _REBATE = 0.8, _REBATE_OF_DUAL = 0.85
cdef double _PER_DUAL = 1.2  # a multiplier over the dual price that it stands for
cdef double _BROKEN_AT_ONCE = 2
cdef int64_t _STEPS_PER_CALL = 2, _KNAPSACKS_PER_STEP = 6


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
    """The penalty is each budget's multiplier times the share by which it is exceeded, less the rebates."""

    cdef const double[:, ::1] costs  # [1 + items, budgets], as shares; the first row is zeros, and serves NONE
    cdef const double[:, ::1] usage  # the same, transposed
    cdef object binding  # bool [knapsacks]: which of the problem's these budgets are
    cdef double[::1] spare  # [budgets]: the share that is left
    cdef double[::1] multipliers  # [budgets]
    cdef double[::1] dual_prices  # [budgets]: those of the relaxation, or infinite
    cdef double[::1] prices  # [budgets]: the best guess at the true ones
    cdef double[:, ::1] slopes  # [2, budgets]: the multipliers less the rebates, and the rebates
    cdef double least_multiplier
    cdef const Loops* loops

    def __init__(self, costs, usage, binding, Subset subset):
        self.subset = subset
        self.is_soft = True
        self.priced_limits = costs.shape[1]
        self.costs = costs
        self.usage = usage
        self.binding = binding
        self.spare, self.multipliers, self.dual_prices, self.prices = private(np.ones((4, costs.shape[1])))
        self.slopes = private(np.ones((2, costs.shape[1])))
        self.least_multiplier = 1
        self.loops = loops_of(sizeof(double))

    cdef void flip(self, int64_t item, bint joins) noexcept nogil:
        self.loops.add_scaled(&self.spare[0], -1 if joins else 1, &self.costs[1 + item, 0], self.spare.shape[0])
        self.subset.steps += self.spare.shape[0] // _KNAPSACKS_PER_STEP

    cdef double penalty(self, int64_t joins, int64_t leaves, bint* holds) noexcept nogil:
        cdef Row more = Row(&self.costs[1 + joins, 0], NULL, self.spare.shape[0], 0)
        cdef double net
        cdef const double* less = &self.costs[1 + leaves, 0]
        cdef double over = self.loops.overrun(more, less, &self.spare[0], &self.slopes[0, 0], &net)
        holds[0] &= over == 0
        self.subset.steps += _STEPS_PER_CALL + more.length // _KNAPSACKS_PER_STEP
        return over + net

    cdef void adapt(self, double step) noexcept nogil:
        cdef int64_t budget
        cdef double fall = fall_of(step, self.priced_limits, _BROKEN_AT_ONCE), least = self.least_multiplier
        for budget in range(self.spare.shape[0]):
            self._set(budget, adapted(self.multipliers[budget], self.spare[budget] < 0, step, fall, least))

    cdef void _set(self, int64_t budget, double multiplier) noexcept nogil:
        cdef double dual = self.dual_prices[budget]
        cdef double rebate = min(_REBATE * multiplier, _REBATE_OF_DUAL * dual)
        self.multipliers[budget] = multiplier
        self.prices[budget] = multiplier / _PER_DUAL if dual == INFINITY else min(multiplier, dual)
        self.slopes[0, budget] = multiplier - rebate
        self.slopes[1, budget] = rebate

    cdef double price(self, int64_t item) noexcept nogil:
        self.subset.steps += _STEPS_PER_CALL + self.spare.shape[0] // _KNAPSACKS_PER_STEP
        return self.loops.product(&self.costs[1 + item, 0], &self.prices[0], self.spare.shape[0])

    cdef const double* usage_of_worst(self) noexcept nogil:
        cdef int64_t budget, worst = 0
        for budget in range(self.spare.shape[0]):
            if self.slopes[0, budget] * self.spare[budget] < self.slopes[0, worst] * self.spare[worst]:
                worst = budget
        self.subset.steps += self.spare.shape[0] // _KNAPSACKS_PER_STEP
        return &self.usage[worst, 0]

    def set_multipliers(self, double scale, int64_t size, duals, learned):
        """Where nothing is known, the budgets cost what the items add."""
        guess = scale * size / len(self.spare)
        self.least_multiplier = LEAST_MULTIPLIER * guess
        np.asarray(self.dual_prices)[:] = INFINITY if duals is None else duals[self.binding]
        duals = duals if learned is None else learned
        first = np.full(len(self.spare), guess) if duals is None else _PER_DUAL * duals[self.binding]
        for budget, multiplier in enumerate(first):
            self._set(budget, max(multiplier, self.least_multiplier))

    def duals(self):
        duals = np.zeros(len(self.binding))
        duals[self.binding] = np.asarray(self.multipliers) / _PER_DUAL
        return duals
