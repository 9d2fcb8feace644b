"""Minimums in a local search, compiled. A walk may miss them, for a penalty on each item that is missing."""

cimport cython
from libc.stdint cimport int64_t

from torchfantom.kernels._subset cimport NONE, Subset
from torchfantom.rules._exchange cimport RuleMoves, adapted, fall_of
from torchfantom.rules.counts._members cimport GroupMembers

import numpy as np

from torchfantom.kernels._subset import private
from torchfantom.rules._exchange import LEAST_MULTIPLIER

_PROHIBITIVE = 1e4  # times what an item adds
cdef double _HASTE = 5  # of the multipliers, as each is one of many and seldom changes
cdef double _MISSED_AT_ONCE = 10


ctypedef struct Shortfall:
    int64_t missing  # items
    double penalty


@cython.final
cdef class MinimumMoves(RuleMoves):
    """Each group has a multiplier of its own, and so has the size."""

    cdef GroupMembers members
    cdef const int64_t[::1] by_group  # [entries]: the items of each group, where `members` has its slots
    cdef const int64_t[::1] needs  # [groups]
    cdef int64_t least
    cdef bint swaps_suffice  # whether swaps lead from any feasible set to any other, so that none need ever be missed
    cdef double[::1] multipliers  # [groups + 1]; the last is that of the size
    cdef double least_multiplier
    cdef Shortfall now  # of the groups
    # An item is priced against many rivals in a row, so its own part is kept.
    cdef int64_t newcomer  # or NONE
    cdef Shortfall relief  # what it would make good
    cdef int64_t[::1] marked  # [groups]: the last newcomer in each

    def __init__(self, member, needs, int64_t least, bint swaps_suffice, Subset subset):
        self.subset = subset
        self.is_soft = self.resists_drops = True
        self.members = GroupMembers(member, np.bincount(member.indices, minlength=len(needs)), subset)
        self.by_group = member.tocsc().indices.astype(np.int64)
        self.needs = needs
        self.least = least
        self.swaps_suffice = swaps_suffice
        self.multipliers = private(np.ones(len(needs) + 1))
        self.marked = private(np.full(len(needs), NONE, np.int64))
        self._recount()

    cdef inline Shortfall _after(self, int64_t joins, int64_t leaves) noexcept nogil:
        cdef Shortfall after = self.now
        cdef int64_t entry, group, short
        cdef bint opens
        if joins != NONE:
            if joins != self.newcomer:
                self._look_at(joins)
            after.missing -= self.relief.missing
            after.penalty -= self.relief.penalty
        if leaves == NONE:
            return after
        for entry in range(self.members.starts[leaves], self.members.starts[leaves + 1]):
            group = self.members.groups[entry]
            short = self.needs[group] - self.members.counts[group]
            opens = short >= ((joins != NONE) & (self.marked[group] == joins))
            after.missing += opens
            after.penalty += opens * self.multipliers[group]
        self.subset.steps += self.members.starts[leaves + 1] - self.members.starts[leaves]
        return after

    cdef void _look_at(self, int64_t item) noexcept nogil:
        cdef int64_t entry, group
        cdef bint is_short
        self.newcomer = item
        self.relief = Shortfall(0, 0)
        for entry in range(self.members.starts[item], self.members.starts[item + 1]):
            group = self.members.groups[entry]
            self.marked[group] = item
            is_short = self.members.counts[group] < self.needs[group]
            self.relief.missing += is_short
            self.relief.penalty += is_short * self.multipliers[group]
        self.subset.steps += self.members.starts[item + 1] - self.members.starts[item]

    cdef void _recount(self) noexcept nogil:
        cdef int64_t group, short
        self.now = Shortfall(0, 0)
        self.newcomer = NONE
        for group in range(self.needs.shape[0]):
            short = max(self.needs[group] - self.members.counts[group], 0)
            self.now.missing += short
            self.now.penalty += short * self.multipliers[group]
        self.subset.steps += self.needs.shape[0]

    cdef void flip(self, int64_t item, bint joins) noexcept nogil:
        self.now = self._after(item, NONE) if joins else self._after(NONE, item)
        self.newcomer = NONE
        self.members.flip(item, joins)
        if self.now.missing and not (joins or self.swaps_suffice):
            self._wake_replacements(item)

    cdef void _wake_replacements(self, int64_t item) noexcept nogil:
        cdef int64_t entry, group, place, first, last
        for entry in range(self.members.starts[item], self.members.starts[item + 1]):
            group = self.members.groups[entry]
            if self.members.counts[group] < self.needs[group]:
                first = self.members.first_slots[group]
                last = self.members.first_slots[group + 1]
                for place in range(first, last):
                    self.subset.wakes[self.by_group[place]] = 0
                self.subset.steps += last - first

    cdef void nominate(self, int64_t item) noexcept nogil:
        """Members of the item's own groups, since the others may not be free to go."""
        cdef int64_t entry, group
        for entry in range(self.members.starts[item], self.members.starts[item + 1]):
            group = self.members.groups[entry]
            if self.members.counts[group] <= self.needs[group]:
                self.members.nominate_from(group)
        self.subset.steps += self.members.starts[item + 1] - self.members.starts[item]

    cdef double penalty(self, int64_t joins, int64_t leaves, bint* holds) noexcept nogil:
        cdef Shortfall after = self._after(joins, leaves)
        cdef int64_t too_few = max(self.least - (self.subset.size + (joins != NONE) - (leaves != NONE)), 0)
        holds[0] &= after.missing + too_few == 0
        return after.penalty + too_few * self.multipliers[self.needs.shape[0]]

    cdef void adapt(self, double step) noexcept nogil:
        cdef int64_t group, groups = self.needs.shape[0]
        cdef double rise = _HASTE * step, least = self.least_multiplier
        cdef double fall = fall_of(rise, groups + 1, _MISSED_AT_ONCE)
        cdef bint is_short
        if not self.swaps_suffice:
            for group in range(groups):
                is_short = self.members.counts[group] < self.needs[group]
                self.multipliers[group] = adapted(self.multipliers[group], is_short, rise, fall, least)
            is_short = self.subset.size < self.least
            self.multipliers[groups] = adapted(self.multipliers[groups], is_short, rise, fall, least)
        self._recount()

    def set_multipliers(self, double scale, int64_t size, duals, learned):
        """At first the minimums together cost what the items add."""
        multiplier = scale * (_PROHIBITIVE if self.swaps_suffice else min(<double>size / len(self.multipliers), 1))
        np.asarray(self.multipliers)[:] = multiplier
        self.least_multiplier = LEAST_MULTIPLIER * multiplier
        self._recount()
