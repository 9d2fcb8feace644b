"""Group limits, compiled: an item may join if none of its groups is full."""

cimport cython
from libc.stdint cimport int32_t, int64_t, uint8_t

from torchfantom.kernels._subset cimport NONE, Subset
from torchfantom.kernels._vector cimport copy_row
from torchfantom.rules._exchange cimport RuleMoves
from torchfantom.rules._track cimport Tracker
from torchfantom.rules.counts._members cimport GroupMembers

import numpy as np


cdef class CountTracker(Tracker):
    cdef const int64_t[::1] starts, groups  # an item's groups are groups[starts[item]:starts[item + 1]]
    cdef const int32_t[::1] room  # [groups]: what the base leaves of each limit
    cdef int32_t[:, ::1] counts  # [lanes, groups]
    cdef uint8_t[::1] any_full  # [lanes]: until a group is full, no item's groups need be fetched from memory

    def __init__(self, start, starts, groups, room):
        super().__init__(start)
        self.starts = starts
        self.groups = groups
        self.room = room
        self.counts = np.zeros((len(start.problems), len(room)), np.int32)
        self.any_full = np.full(len(start.problems), (room <= 0).any(), np.uint8)

    cdef bint allows(self, int64_t lane, int64_t place) noexcept nogil:
        if not self.any_full[lane]:
            return True
        cdef int64_t entry, item = self.item_at(lane, place)
        for entry in range(self.starts[item], self.starts[item + 1]):
            if self.counts[lane, self.groups[entry]] >= self.room[self.groups[entry]]:
                return False
        return True

    cdef int add(self, int64_t lane, int64_t place) except -1 nogil:
        cdef int64_t entry, group, item = self.item_at(lane, place)
        for entry in range(self.starts[item], self.starts[item + 1]):
            group = self.groups[entry]
            self.counts[lane, group] += 1
            self.any_full[lane] |= self.counts[lane, group] >= self.room[group]
        return 0

    cdef int copy(self, int64_t child, int64_t parent) except -1 nogil:
        copy_row(&self.counts[0, 0], child, parent, self.counts.shape[1] * sizeof(int32_t))
        self.any_full[child] = self.any_full[parent]
        return 0


@cython.final
cdef class CountMoves(RuleMoves):
    cdef GroupMembers members
    cdef const int64_t[::1] room  # [groups]

    def __init__(self, member, room, Subset subset):
        self.subset = subset
        self.members = GroupMembers(member, room, subset)
        self.room = room

    cdef inline bint _is_full(self, int64_t group) noexcept nogil:
        return self.members.counts[group] == self.room[group]

    cdef void flip(self, int64_t item, bint joins) noexcept nogil:
        self.members.flip(item, joins)

    cdef int64_t blocks(self, int64_t item, int64_t rival) noexcept nogil:
        cdef int64_t entry, group, count = 0
        cdef int64_t first = self.members.starts[item], last = self.members.starts[item + 1]
        cdef int64_t theirs = 0 if rival == NONE else self.members.starts[rival]
        cdef int64_t their_end = 0 if rival == NONE else self.members.starts[rival + 1]
        for entry in range(first, last):
            group = self.members.groups[entry]
            while theirs < their_end and self.members.groups[theirs] < group:
                theirs += 1
            count += self._is_full(group) and not (theirs < their_end and self.members.groups[theirs] == group)
        self.subset.steps += (last - first) * (1 if rival == NONE else 2)
        return count

    cdef void nominate(self, int64_t item) noexcept nogil:
        """From the smallest of the item's full groups."""
        cdef int64_t entry, group, smallest = NONE
        for entry in range(self.members.starts[item], self.members.starts[item + 1]):
            group = self.members.groups[entry]
            if self._is_full(group) and (smallest == NONE or self.room[group] < self.room[smallest]):
                smallest = group
        self.members.nominate_from(smallest)

    cdef int64_t blockers(
        self, int64_t item, const int64_t* leaving, int64_t count, int64_t* found, int64_t most
    ) noexcept nogil:
        cdef int64_t entry, group, place
        cdef bint blocks
        for entry in range(self.members.starts[item], self.members.starts[item + 1]):
            group = self.members.groups[entry]
            blocks = self._is_full(group)
            for place in range(count):
                blocks = blocks and not self.members.has(group, leaving[place])
            if blocks:
                for place in range(min(self.room[group], most)):
                    found[place] = self.members.member(group, self.subset.sample(place, self.room[group], most))
                return min(self.room[group], most)
        return 0
