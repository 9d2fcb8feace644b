"""Conflicts, compiled: an item may join if it is unlike every member."""

cimport cython
from libc.stdint cimport int32_t, int64_t

from torchfantom.kernels._subset cimport NONE, Subset
from torchfantom.kernels._vector cimport copy_row
from torchfantom.matrices._entries cimport Entries
from torchfantom.rules._exchange cimport HOPELESS, RuleMoves
from torchfantom.rules._track cimport Tracker

import numpy as np

from torchfantom.kernels._subset import private

cdef enum:
    BLOCK = 16  # members that an item is compared with at once
    NEIGHBORS_PER_STEP = 2
    MOST_CONFLICTS = 6  # with members, beyond which an item has no move


cdef class ConflictTracker(Tracker):
    """An item is compared with the members alone, and only when it is about to be chosen."""

    cdef Entries similarity, transposed  # the second is None if they are the same
    cdef double cutoff
    cdef int64_t[:, ::1] members  # [lanes, largest set], with the base
    cdef int64_t[::1] sizes  # [lanes]

    def __init__(self, start, Entries similarity, Entries transposed, double cutoff):
        super().__init__(start)
        self.similarity = similarity
        self.transposed = transposed
        self.cutoff = cutoff
        members = np.empty((len(start.problems), len(start.base) + start.most + 1), np.int64)
        members[:, : len(start.base)] = start.base
        self.members = members
        self.sizes = np.full(len(members), len(start.base), np.int64)

    cdef bint confirms(self, int64_t lane, int64_t place) noexcept nogil:
        cdef int64_t item = self.item_at(lane, place)
        if self._reaches(self.similarity, lane, item):
            return False
        return self.transposed is None or not self._reaches(self.transposed, lane, item)

    cdef bint _reaches(self, Entries similarity, int64_t lane, int64_t item) noexcept nogil:
        cdef double entries[BLOCK]
        cdef int64_t start = 0, count, place
        while start < self.sizes[lane]:
            count = min(self.sizes[lane] - start, BLOCK)
            similarity.read(item, &self.members[lane, start], count, entries)
            for place in range(count):
                if entries[place] >= self.cutoff:
                    return True
            start += count
        return False

    cdef int add(self, int64_t lane, int64_t place) except -1 nogil:
        self.members[lane, self.sizes[lane]] = self.item_at(lane, place)
        self.sizes[lane] += 1
        return 0

    cdef int copy(self, int64_t child, int64_t parent) except -1 nogil:
        copy_row(&self.members[0, 0], child, parent, self.members.shape[1] * sizeof(int64_t))
        self.sizes[child] = self.sizes[parent]
        return 0


@cython.final
cdef class ConflictMoves(RuleMoves):
    """For a symmetric graph of conflicts. An item that conflicts with many members has no move."""

    cdef const int64_t[::1] starts  # [items + 1]: each item's place in `neighbors`
    cdef const int32_t[::1] neighbors  # ascending for each item
    cdef int32_t[::1] conflicts  # [items]: with how many members; HOPELESS more for an item outside the core
    cdef int64_t[::1] culprits  # [items]: the sum of those members, and so the member if there is one

    def __init__(self, graph, kept_out, Subset subset):
        self.subset = subset
        self.starts = graph.indptr.astype(np.int64)
        self.neighbors = graph.indices.astype(np.int32, copy=False)
        self.conflicts = private(HOPELESS * kept_out.astype(np.int32))
        self.culprits = private(np.zeros(len(kept_out), np.int64))

    cdef void flip(self, int64_t item, bint joins) noexcept nogil:
        cdef int64_t entry, neighbor, sign = 1 if joins else -1
        cdef int32_t* conflicts = &self.conflicts[0]
        cdef int64_t* culprits = &self.culprits[0]
        cdef int64_t* wakes = &self.subset.wakes[0]
        for entry in range(self.starts[item], self.starts[item + 1]):
            neighbor = self.neighbors[entry]
            conflicts[neighbor] += sign
            culprits[neighbor] += sign * item
            if not joins and conflicts[neighbor] <= 1:
                wakes[neighbor] = 0
        self.subset.steps += (self.starts[item + 1] - self.starts[item]) // NEIGHBORS_PER_STEP

    cdef int64_t blocks(self, int64_t item, int64_t rival) noexcept nogil:
        cdef int64_t conflicts = self.conflicts[item]
        if conflicts > (MOST_CONFLICTS if self.subset.is_thorough else 1):
            return HOPELESS
        if rival == NONE or not conflicts:
            return conflicts
        return conflicts - (rival == self.culprits[item] if conflicts == 1 else self._are_neighbors(item, rival))

    cdef void nominate(self, int64_t item) noexcept nogil:
        cdef int64_t culprit
        self.blockers(item, NULL, 0, &culprit, 1)
        self.subset.nominate(culprit)

    cdef int64_t blockers(
        self, int64_t item, const int64_t* leaving, int64_t count, int64_t* found, int64_t most
    ) noexcept nogil:
        cdef int64_t place, entry = 0, left = self.conflicts[item]
        found[0] = self.culprits[item]
        for place in range(count):
            if left and self._are_neighbors(item, leaving[place]):
                left -= 1
                found[0] -= leaving[place]
        if left <= 1:
            return left
        for entry in range(self.starts[item], self.starts[item + 1]):
            found[0] = self.neighbors[entry]
            if self.subset.chosen[found[0]] and not _is_among(found[0], leaving, count):
                break
        self.subset.steps += (entry - self.starts[item]) // NEIGHBORS_PER_STEP
        return 1

    cdef bint _are_neighbors(self, int64_t item, int64_t other) noexcept nogil:
        """By bisection."""
        cdef int64_t half, low = self.starts[item], count = self.starts[item + 1] - low
        while count > 1:
            half = count // 2
            low += half * (self.neighbors[low + half] <= other)
            count -= half
            self.subset.steps += 1
        return count and self.neighbors[low] == other


cdef inline bint _is_among(int64_t item, const int64_t* items, int64_t count) noexcept nogil:
    cdef int64_t place
    for place in range(count):
        if items[place] == item:
            return True
    return False
