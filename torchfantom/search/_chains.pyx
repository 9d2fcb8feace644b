"""Ejection chains (Glover, 1996): a move that breaks a soft rule, and further moves that each relieve it.

Under tight limits nearly every single move breaks one. The moves that are about neutral at the rule's dual prices are
few, so they are listed, and chains are planned from that list alone. Only the one rule follows a plan. The worth of
each link is as it was when last priced, so the walk checks a chain when it makes it.
"""

cimport cython
from cpython.object cimport PyObject
from libc.math cimport INFINITY

from torchfantom.kernels._subset cimport NONE
from torchfantom.kernels._vector cimport element

import numpy as np

from torchfantom.kernels._subset import private

cdef enum:
    LISTED = 5  # times the temperature: the most that a link may lose at the dual prices
    PLANNED = 4  # likewise for a whole chain, beyond its random bonus
    LINKS_PER_STEP = 2  # that are only looked at
    STEPS_PER_LINK = 8

_LINK = np.dtype([("joins", np.int64), ("leaves", np.int64), ("change", float), ("merit", float), ("reduced", float)])
cdef Link _NO_LINK = Link(NONE, NONE, 0, 0, -INFINITY)


@cython.final
cdef class Chains:
    def __init__(self, RuleMoves rule, rules, Subset subset):
        items = len(subset.chosen)
        self.subset = subset
        self.rule = rule
        self.others = tuple([other for other in rules if other.is_soft and other is not rule])
        self.other_count = len(self.others)
        self.best = _NO_LINK
        self.links = private(np.zeros(items, _LINK))
        self.places = private(np.full(items, NONE, np.int64))
        self.moved, self.reliefs = private(np.zeros((2, 1 + items), np.int64))

    # Listing

    cdef void consider(self, Link link, double temperature) noexcept nogil:
        """One of an item's moves, with its merit before any penalty. If it can simply join, that is its link."""
        if self.best.joins != NONE and self.best.leaves == NONE:
            return
        cdef bint holds = True
        cdef int64_t rule
        cdef double price = self.rule.price(link.joins) - self.rule.price(link.leaves)
        cdef double least = max(self.best.reduced, -LISTED * temperature)
        if link.merit - price < least:
            return
        for rule in range(self.other_count):
            link.merit += (<RuleMoves>element(<PyObject*>self.others, rule)).penalty(NONE, NONE, &holds)
            link.merit -= (<RuleMoves>element(<PyObject*>self.others, rule)).penalty(link.joins, link.leaves, &holds)
        link.reduced = link.merit - price
        if link.reduced >= least:
            self.best = link

    cdef void list_best(self, int64_t item) noexcept nogil:
        """Once all of the item's moves have been considered. It has one link: it joins, or as a member it leaves."""
        self._unlist(item)
        if _owner(&self.best) == item:
            self.places[item] = self.count
            self.links[self.count] = self.best
            self.count += 1
        self.best = _NO_LINK

    cdef void reprice(self, int64_t item) noexcept nogil:
        """Forget the link of the item, which may be NONE, and have the next sweep visit it."""
        if item != NONE:
            self._unlist(item)
            self.subset.wakes[item] = 0

    cdef void _unlist(self, int64_t item) noexcept nogil:
        cdef int64_t place = self.places[item]
        if place != NONE:
            self.count -= 1
            self.links[place] = self.links[self.count]
            self.places[_owner(&self.links[place])] = place
            self.places[item] = NONE

    # Planning

    cdef int64_t plan(self, double bonus, double temperature, double to_record) noexcept nogil:
        """From a random link. Return the length of `planned`, or 0 if it is not worth making.

        It is worth that if its merit with the `bonus` is positive, or if it holds and changes the objective by more
        than `to_record`.
        """
        cdef const Link* link = &self.links[self.subset.draw(self.count)]
        cdef int64_t place, length = 0
        cdef double least_reduced = -bonus - PLANNED * temperature  # of the links that are still to come
        cdef bint holds = True, pays = False
        self.subset.steps += 1
        if not self._is_current(link):
            self.reprice(_owner(link))
            return 0
        if link.reduced < least_reduced:
            return 0
        cdef double score = bonus + self.rule.penalty(NONE, NONE, &holds)
        self.plans += 1
        while link:
            self.planned[length] = link[0]
            length += 1
            self._flip(link, True)
            score += link.merit
            least_reduced -= link.reduced
            to_record -= link.change
            holds = True
            pays = score > self.rule.penalty(NONE, NONE, &holds) or (holds and to_record < 0)
            if pays or holds or length == LONGEST_CHAIN:
                break
            link = self._best_relief(least_reduced, to_record)
        for place in range(length):
            self._flip(&self.planned[place], False)
        self.subset.steps += STEPS_PER_LINK * length
        return length if pays else 0

    cdef inline bint _is_current(self, const Link* link) noexcept nogil:
        if link.joins != NONE and self.subset.chosen[link.joins]:
            return False
        return link.leaves == NONE or self.subset.chosen[link.leaves]

    cdef inline void _flip(self, const Link* link, bint forwards) noexcept nogil:
        if link.joins != NONE:
            self.rule.flip(link.joins, forwards)
            self.moved[1 + link.joins] = self.plans
        if link.leaves != NONE:
            self.rule.flip(link.leaves, not forwards)
            self.moved[1 + link.leaves] = self.plans

    cdef const Link* _best_relief(self, double least_reduced, double to_record) noexcept nogil:
        """Of the links that relieve the rule's worst limit, the one of most merit. It may be NULL."""
        cdef const Link* link
        cdef const Link* best = NULL
        cdef const double* usage = self.rule.usage_of_worst()
        cdef double merit, best_merit = -INFINITY
        cdef int64_t place, reliefs = 0
        cdef bint holds
        for place in range(self.count):  # without a branch, which could not be predicted
            link = &self.links[place]
            self.reliefs[reliefs] = place
            reliefs += (usage[1 + link.joins] < usage[1 + link.leaves]) & (link.reduced >= least_reduced)
        self.subset.steps += self.count // LINKS_PER_STEP + reliefs
        for place in range(reliefs):
            link = &self.links[self.reliefs[place]]
            if self.plans == self.moved[1 + link.joins] or self.plans == self.moved[1 + link.leaves]:
                continue
            holds = True
            merit = link.merit - self.rule.penalty(link.joins, link.leaves, &holds)
            merit = INFINITY if holds and link.change > to_record else merit
            if merit > best_merit and self._is_current(link):
                best = link
                best_merit = merit
        return best


cdef inline int64_t _owner(const Link* link) noexcept nogil:
    return link.leaves if link.joins == NONE else link.joins
