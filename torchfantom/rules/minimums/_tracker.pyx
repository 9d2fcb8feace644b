"""Minimums in a greedy run, compiled. `rule.py` and `reserve.py` explain the two guards."""

from libc.stdint cimport int32_t, int64_t, uint8_t

from torchfantom.kernels._vector cimport copy_row, data_of
from torchfantom.rules._track cimport Tracker

import numpy as np

cdef enum:
    BESIDE = -1  # in place of a position in the reserve
    REFUSED = -2


cdef class MinimumTracker(Tracker):
    cdef const int64_t[::1] starts, groups  # an item's groups are groups[starts[item]:starts[item + 1]]
    cdef int32_t[:, ::1] owed  # [lanes, groups]: how many more items each must have, if that is above 0
    cdef int64_t[::1] missing  # [lanes]: their sum
    cdef int64_t[::1] sizes  # [lanes]
    cdef int64_t least, most
    cdef bint counts_places  # whether each missing item needs a place of its own

    def __init__(self, start, starts, groups, needs, int64_t least, bint counts_places):
        super().__init__(start)
        lanes = len(start.problems)
        self.starts = starts
        self.groups = groups
        self.owed = np.tile(np.append(needs, 0).astype(np.int32), (lanes, 1))
        self.missing = np.full(lanes, needs.sum(), np.int64)
        self.sizes = np.zeros(lanes, np.int64)
        self.least = least
        self.most = start.most
        self.counts_places = counts_places

    cdef bint _is_owed(self, int64_t lane, int64_t place) noexcept nogil:
        cdef int64_t entry, item = self.item_at(lane, place)
        for entry in range(self.starts[item], self.starts[item + 1]):
            if self.owed[lane, self.groups[entry]] > 0:
                return True
        return False

    cdef bint allows(self, int64_t lane, int64_t place) noexcept nogil:
        return not self.counts_places or self.sizes[lane] + self.missing[lane] < self.most or self._is_owed(lane, place)

    cdef bint is_short(self, int64_t lane) noexcept nogil:
        return self.missing[lane] > 0 or self.sizes[lane] < self.least

    cdef bint needs(self, int64_t lane, int64_t place) noexcept nogil:
        return self.sizes[lane] + self.missing[lane] < self.least or self._is_owed(lane, place)

    cdef int add(self, int64_t lane, int64_t place) except -1 nogil:
        cdef int64_t entry, item = self.item_at(lane, place)
        for entry in range(self.starts[item], self.starts[item + 1]):
            self.missing[lane] -= self.owed[lane, self.groups[entry]] > 0
            self.owed[lane, self.groups[entry]] -= 1
        self.sizes[lane] += 1
        return 0

    cdef int copy(self, int64_t child, int64_t parent) except -1 nogil:
        copy_row(&self.owed[0, 0], child, parent, self.owed.shape[1] * sizeof(int32_t))
        self.missing[child] = self.missing[parent]
        self.sizes[child] = self.sizes[parent]
        return 0


ctypedef struct Held:  # a lane's part of the reserve
    int64_t count
    int64_t first  # no earlier position is held
    int64_t all_pinned_at  # a size of the set at which the minimums were seen to need every held item


cdef class ReserveTracker(MinimumTracker):
    cdef const int64_t[::1] reserve  # its items, dearest first
    cdef const int64_t[::1] position_of  # [items]: in the reserve, or BESIDE
    cdef const int64_t[::1] group_starts, group_positions  # the reserve's positions, by group and ascending
    cdef const double[:, ::1] costs  # [items, knapsacks]
    cdef const int64_t[::1] room, needed  # [groups]: the limits and minimums, beyond the base
    cdef uint8_t[:, ::1] holds  # [lanes, reserve]: the items that have not been released
    cdef int64_t[:, ::1] counts  # [lanes, groups], of the set and the reserve together
    cdef double[:, ::1] left  # [lanes, knapsacks], likewise
    cdef object array
    cdef Held* held  # [lanes]

    def __init__(self, start, starts, groups, reserve):
        """`reserve` is a `reserve.Reserve`."""
        super().__init__(start, starts, groups, reserve.needs, reserve.least, False)
        lanes, size = len(start.problems), len(start.reserve)
        self.reserve = start.reserve
        position_of = np.full(len(reserve.costs), BESIDE, np.int64)
        position_of[start.reserve] = np.arange(size)
        self.position_of = position_of
        by_group = reserve.member.tocsc()
        self.group_starts = by_group.indptr.astype(np.int64)
        self.group_positions = by_group.indices.astype(np.int64)
        self.costs = reserve.costs
        self.room = reserve.room.astype(np.int64)
        self.needed = reserve.needs.astype(np.int64)
        self.holds = np.ones((lanes, size), np.uint8)
        self.counts = np.tile(np.append(np.diff(self.group_starts), 0), (lanes, 1))
        self.left = np.tile(np.append(reserve.left, 0), (lanes, 1))
        self.array = np.tile(np.array([size, 0, -1], np.int64), lanes)
        self.held = <Held*>data_of(self.array)

    cdef bint allows(self, int64_t lane, int64_t place) noexcept nogil:
        cdef int64_t item = self.item_at(lane, place)
        return not self.held[lane].count or self._fits(lane, item, BESIDE) or self._displaced(lane, item) != REFUSED

    cdef int add(self, int64_t lane, int64_t place) except -1 nogil:
        cdef int64_t item = self.item_at(lane, place), position
        cdef Held* held = &self.held[lane]
        if held.count:
            position = self._displaced(lane, item)
            if position >= 0:
                self._charge(lane, self.reserve[position], -1)
                self.holds[lane, position] = False
                held.count -= 1
            while held.count and not self.holds[lane, held.first]:
                held.first += 1
            self._charge(lane, item, 1)
        return MinimumTracker.add(self, lane, place)

    cdef int copy(self, int64_t child, int64_t parent) except -1 nogil:
        copy_row(&self.holds[0, 0], child, parent, self.holds.shape[1])
        copy_row(&self.counts[0, 0], child, parent, self.counts.shape[1] * sizeof(int64_t))
        copy_row(&self.left[0, 0], child, parent, self.left.shape[1] * sizeof(double))
        self.held[child] = self.held[parent]
        return MinimumTracker.copy(self, child, parent)

    cdef int64_t _displaced(self, int64_t lane, int64_t item) noexcept nogil:
        """The position of the dearest item of the reserve that this one can replace, or else REFUSED.

        An item that a minimum needs can be replaced only from its own group, so most are never looked at.
        """
        cdef int64_t entry, group, listed, position, best = self.position_of[item]
        if best != BESIDE and self.holds[lane, best]:
            return best
        best = self._first_spare(lane, item)
        for entry in range(self.starts[item], self.starts[item + 1]):
            group = self.groups[entry]
            for listed in range(self.group_starts[group], self.group_starts[group + 1]):
                position = self.group_positions[listed]
                if position >= best or self._is_out_of_reach(lane, item, position):
                    break
                if self.holds[lane, position] and self._fits(lane, item, self.reserve[position]):
                    best = position
        return best if best < self.reserve.shape[0] else REFUSED

    cdef int64_t _first_spare(self, int64_t lane, int64_t item) noexcept nogil:
        """Like `_displaced`, among those that no group's minimum needs. It gives the reserve's length for none."""
        cdef int64_t position, none = self.reserve.shape[0]
        cdef bint all_pinned = True
        if self.held[lane].all_pinned_at == self.sizes[lane]:
            return none
        for position in range(self.held[lane].first, none):
            if self.holds[lane, position] and self._may_go(lane, self.reserve[position], BESIDE):
                all_pinned = False
                if self._is_out_of_reach(lane, item, position):
                    break
                if self._fits(lane, item, self.reserve[position]):
                    return position
        if all_pinned:
            self.held[lane].all_pinned_at = self.sizes[lane]
        return none

    cdef inline bint _is_out_of_reach(self, int64_t lane, int64_t item, int64_t position) noexcept nogil:
        """Whether neither this position nor any later one frees enough of the only budget."""
        if self.costs.shape[1] != 1:
            return False
        return self.costs[item, 0] - self.costs[self.reserve[position], 0] > self.left[lane, 0]

    cdef bint _fits(self, int64_t lane, int64_t item, int64_t other) noexcept nogil:
        """Whether the set and the reserve stay feasible with the item in the place of `other`, which may be BESIDE."""
        cdef int64_t knapsack, entry, group
        cdef double refund
        if other == BESIDE and self.sizes[lane] + self.held[lane].count >= self.most:
            return False
        for knapsack in range(self.costs.shape[1]):
            refund = 0 if other == BESIDE else self.costs[other, knapsack]
            if self.costs[item, knapsack] - refund > self.left[lane, knapsack]:
                return False
        for entry in range(self.starts[item], self.starts[item + 1]):
            group = self.groups[entry]
            if self.counts[lane, group] >= self.room[group] and not self._is_in(other, group):
                return False
        return other == BESIDE or self._may_go(lane, other, item)

    cdef bint _may_go(self, int64_t lane, int64_t other, int64_t item) noexcept nogil:
        """Whether the groups keep their minimums if `other` makes way for the item, which may be BESIDE."""
        cdef int64_t entry, group
        for entry in range(self.starts[other], self.starts[other + 1]):
            group = self.groups[entry]
            if self.counts[lane, group] <= self.needed[group] and not self._is_in(item, group):
                return False
        return True

    cdef bint _is_in(self, int64_t item, int64_t group) noexcept nogil:
        cdef int64_t entry
        if item != BESIDE:
            for entry in range(self.starts[item], self.starts[item + 1]):
                if self.groups[entry] == group:
                    return True
        return False

    cdef void _charge(self, int64_t lane, int64_t item, int64_t count) noexcept nogil:
        cdef int64_t knapsack, entry
        for knapsack in range(self.costs.shape[1]):
            self.left[lane, knapsack] -= count * self.costs[item, knapsack]
        for entry in range(self.starts[item], self.starts[item + 1]):
            self.counts[lane, self.groups[entry]] += count
