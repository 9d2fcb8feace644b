"""Where a walk stands: its set, that set's value and penalty, and the best feasible set that it has passed."""

cimport cython
from libc.math cimport INFINITY

import numpy as np

from torchfantom.kernels._subset import private

cdef enum:
    STEPS_PER_FLIP = 8


@cython.final
cdef class Position:
    def __init__(self, Subset subset, scores, weights, terms, rules, int64_t most):
        self.subset = subset
        self.scores = scores
        self.weights = np.array(weights, float)
        self.terms = tuple(terms)
        self.record = -INFINITY
        self.best = private(np.zeros(len(scores), np.uint8))
        self.journal = private(np.zeros(len(scores), np.int64))
        self.rules = tuple([rule for is_soft in (False, True) for rule in rules if rule.is_soft == is_soft])
        self.all_rules = len(rules)
        self.hard_rules = [rule.is_soft for rule in rules].count(False)
        self.most = most
        for place in range(NEWCOMERS):
            self.newcomers[place] = NONE

    def flip_all(self, const int64_t[:] items, change=None):
        """Flip the items in turn as one move, which does `change` to the objective. By default the terms say what."""
        cdef int64_t place
        for place in range(len(items)):
            if change is None:
                self.priced_flip(items[place])
            else:
                self.flip(items[place])
        self.value += change or 0
        self.arrive()

    def take_stock(self, bint forget_record=False):
        """After a change to the multipliers. A forgotten record is −∞ until the walk is next at a feasible set."""
        self.record = -INFINITY if forget_record else self.record
        self.arrive()

    cdef void priced_flip(self, int64_t item) noexcept nogil:
        if item == NONE:
            return
        self.value += -self.loss(item) if self.subset.chosen[item] else self.gain(item, False)
        self.flip(item)

    cdef void flip(self, int64_t item) noexcept nogil:
        """The caller keeps the value, and then calls `arrive`."""
        cdef bint joins = not self.subset.chosen[item]
        cdef int64_t number
        for number in range(self.weights.shape[0]):
            if joins:
                (<Moves>self.term(number)).add(item)
            else:
                (<Moves>self.term(number)).drop(item)
        for number in range(self.all_rules):
            (<RuleMoves>self.rule(number)).flip(item, joins)
        self.subset.flip(item)
        if joins:
            self.newcomers[self.joined % NEWCOMERS] = item
            self.joined += 1
        if self.journaled < self.journal.shape[0]:
            self.journal[self.journaled] = item
        self.journaled += 1
        self.quiet = 0
        self.subset.steps += STEPS_PER_FLIP + STEPS_PER_TERM * self.weights.shape[0]

    cdef void arrive(self) noexcept nogil:
        """End a move: work out the penalty, and keep the set if it is feasible and beats the record."""
        cdef bint holds = True
        cdef int64_t place, item
        self.penalty = self.penalty_after(NONE, NONE, &holds)
        if not (holds and self.value > self.record):
            return
        self.record = self.value
        for place in range(min(self.journaled, self.journal.shape[0])):
            item = place if self.journaled > self.journal.shape[0] else self.journal[place]
            self.best[item] = self.subset.chosen[item]
        self.journaled = 0
