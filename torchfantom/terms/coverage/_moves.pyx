"""Moves under Σ_i max_{j∈S} s_ij, for sparse rows whose entries are above their targets' floors.

With each target's best and second best member at hand, one pass over a newcomer's row prices its swap with every
member (Resende and Werneck, 2007). The members' entries are linked by target, largest first, so a member that leaves
is replaced without a search.
"""

cimport cython
from libc.stdint cimport int32_t, int64_t

from torchfantom.kernels._subset cimport Subset
from torchfantom.terms._exchange cimport Moves

import numpy as np

from torchfantom.kernels._subset import private

cdef enum:
    END = -1  # of a list
    STEPS_PER_LINK = 8


@cython.final
cdef class CoverageMoves(Moves):
    cdef const int64_t[::1] starts  # [items + 1]
    cdef const int32_t[::1] targets  # [entries]
    cdef const double[::1] values  # [entries]
    cdef const double[::1] floors  # [targets]
    cdef double[::1] best, second  # [targets]
    cdef int32_t[::1] owner  # [targets]: the member that has the best entry, or `nobody`
    cdef int32_t[::1] first  # [targets]: that entry, or END
    cdef int32_t[::1] after  # [entries]: for a member's entry, the next largest of the same target, or END
    cdef int32_t[::1] holder  # [entries]: for a member's entry, that member
    cdef double[::1] losses  # [items + 1]
    cdef double[::1] rescued  # [items + 1]: the part of each loss that the probed item would make good
    cdef int64_t[::1] probed  # [items + 1]: the subset's stamp, where `rescued` is current
    cdef int32_t nobody
    cdef double probed_gain

    def __init__(self, rows, floors, Subset subset):
        self.subset = subset
        self.starts, self.targets, self.values, width = rows
        self.nobody = len(rows.starts) - 1
        self.floors = floors
        self.best, self.second = private(np.stack([floors, floors]))
        self.owner = private(np.full(width, self.nobody, np.int32))
        self.first = private(np.full(width, END, np.int32))
        self.after, self.holder = np.empty((2, len(rows.values)), np.int32)
        self.losses, self.rescued = private(np.zeros((2, self.nobody + 1)))
        self.probed = private(np.zeros(self.nobody + 1, np.int64))

    cdef double gain(self, int64_t item) noexcept nogil:
        cdef int64_t entry
        cdef double gain = 0, value, best
        for entry in range(self.starts[item], self.starts[item + 1]):
            value = self.values[entry]
            best = self.best[self.targets[entry]]
            gain += value - min(value, best)
        self.subset.steps += (self.starts[item + 1] - self.starts[item]) // 2
        return gain

    cdef double loss(self, int64_t member) noexcept nogil:
        return self.losses[member]

    cdef double probe(self, int64_t item) noexcept nogil:
        cdef int64_t entry, target, owner, stamp = self.subset.stamp
        cdef double gain = 0, value, second, kept
        self.probed[self.nobody] = stamp
        for entry in range(self.starts[item], self.starts[item + 1]):
            target = self.targets[entry]
            value = self.values[entry]
            second = self.second[target]
            if value > second:
                owner = self.owner[target]
                if self.probed[owner] != stamp:
                    self.probed[owner] = stamp
                    self.rescued[owner] = 0
                    self.subset.nominate(owner)
                kept = min(value, self.best[target])
                gain += value - kept
                self.rescued[owner] += kept - second
        self.subset.steps += 2 * (self.starts[item + 1] - self.starts[item])
        self.probed_gain = gain
        return gain

    cdef void add_swaps(self, int64_t item, double weight, double* changes) noexcept nogil:
        cdef int64_t place, rival
        cdef double rescued
        for place in range(self.subset.rival_count):
            rival = self.subset.rivals[place]
            rescued = self.rescued[rival] if self.probed[rival] == self.subset.stamp else 0
            changes[place] += weight * (self.probed_gain - (self.losses[rival] - rescued))

    cdef void add(self, int64_t item) noexcept nogil:
        cdef int64_t entry, target, before, after
        self.losses[item] = 0
        for entry in range(self.starts[item], self.starts[item + 1]):
            target = self.targets[entry]
            before = END
            after = self.first[target]
            while after != END and self.values[after] > self.values[entry]:
                before = after
                after = self.after[after]
            self.after[entry] = after
            self.holder[entry] = item
            if before == END:
                self.first[target] = entry
            else:
                self.after[before] = entry
            if before == END or self.values[entry] > self.second[target]:
                self._settle(target)
        self.subset.steps += STEPS_PER_LINK * (self.starts[item + 1] - self.starts[item])

    cdef void drop(self, int64_t member) noexcept nogil:
        cdef int64_t entry, target, before
        for entry in range(self.starts[member], self.starts[member + 1]):
            target = self.targets[entry]
            before = self.first[target]
            if before == entry:
                self.first[target] = self.after[entry]
            else:
                while self.after[before] != entry:
                    before = self.after[before]
                self.after[before] = self.after[entry]
            if self.values[entry] >= self.second[target]:
                self._settle(target)
        self.subset.steps += STEPS_PER_LINK * (self.starts[member + 1] - self.starts[member])

    cdef inline void _settle(self, int64_t target) noexcept nogil:
        """Read the target's best and second best off its list."""
        cdef int64_t first = self.first[target], owner = self.nobody
        cdef double best = self.floors[target], second = best
        self.losses[self.owner[target]] -= self.best[target] - self.second[target]
        if first != END:
            best = self.values[first]
            owner = self.holder[first]
            second = second if self.after[first] == END else self.values[self.after[first]]
        self.best[target] = best
        self.second[target] = second
        self.owner[target] = owner
        self.losses[owner] += best - second
