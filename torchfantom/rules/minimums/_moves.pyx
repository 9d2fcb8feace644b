"""Minimums in a local search, compiled. A walk may miss them, for a penalty on each item that is missing."""

cimport cython
from libc.stdint cimport int64_t

from torchfantom.kernels._subset cimport NONE, Subset
from torchfantom.rules._exchange cimport RuleMoves, adapted
from torchfantom.rules.counts._members cimport GroupMembers

import numpy as np

from torchfantom.rules._exchange import LEAST_MULTIPLIER

_PROHIBITIVE = 1e4  # times what an item adds


@cython.final
cdef class MinimumMoves(RuleMoves):
    cdef GroupMembers members
    cdef const int64_t[::1] needs  # [groups]
    cdef int64_t least, missing
    cdef bint swaps_suffice  # whether swaps lead from any feasible set to any other, so that none need ever be missed
    cdef double multiplier, least_multiplier

    def __init__(self, member, needs, int64_t least, bint swaps_suffice, Subset subset):
        self.subset = subset
        self.is_soft = self.resists_drops = True
        self.members = GroupMembers(member, np.bincount(member.indices, minlength=len(needs)), subset)
        self.needs = needs
        self.least = least
        self.missing = least + needs.sum()
        self.swaps_suffice = swaps_suffice

    cdef int64_t _missing_after(self, int64_t joins, int64_t leaves) noexcept nogil:
        cdef int64_t entry, group, size = self.subset.size + (joins != NONE) - (leaves != NONE)
        cdef int64_t missing = self.missing + max(self.least - size, 0) - max(self.least - self.subset.size, 0)
        if joins != NONE:
            for entry in range(self.members.starts[joins], self.members.starts[joins + 1]):
                group = self.members.groups[entry]
                missing -= self.members.counts[group] < self.needs[group] and not self.members.has(group, leaves)
        if leaves != NONE:
            for entry in range(self.members.starts[leaves], self.members.starts[leaves + 1]):
                group = self.members.groups[entry]
                missing += self.members.counts[group] <= self.needs[group] and not self.members.has(group, joins)
        return missing

    cdef void flip(self, int64_t item, bint joins) noexcept nogil:
        self.missing = self._missing_after(item, NONE) if joins else self._missing_after(NONE, item)
        self.members.flip(item, joins)

    cdef void nominate(self, int64_t item) noexcept nogil:
        """Members of the item's own groups, since the others may not be free to go."""
        cdef int64_t entry
        for entry in range(self.members.starts[item], self.members.starts[item + 1]):
            self.members.nominate_from(self.members.groups[entry])
        self.subset.steps += self.members.starts[item + 1] - self.members.starts[item]

    cdef double penalty(self, int64_t joins, int64_t leaves, bint* holds) noexcept nogil:
        cdef int64_t missing = self._missing_after(joins, leaves)
        holds[0] &= missing == 0
        return self.multiplier * missing

    cdef void adapt(self, double step) noexcept nogil:
        self.multiplier = adapted(self.multiplier, self.missing > 0, step, self.least_multiplier)

    def set_multipliers(self, double scale, int64_t size, duals):
        self.multiplier = scale * (_PROHIBITIVE if self.swaps_suffice else 1)
        self.least_multiplier = self.multiplier * (1 if self.swaps_suffice else LEAST_MULTIPLIER)
