"""The members of a walk's set, listed by group."""

cimport cython

import numpy as np

from torchfantom.kernels._subset import private


@cython.final
cdef class GroupMembers:
    def __init__(self, member, most, Subset subset):
        """`member` is a CSR array `[items, groups]`, and no group ever has more than its `most` members."""
        self.subset = subset
        self.starts = member.indptr.astype(np.int64)
        self.groups = member.indices.astype(np.int64)
        self.holders = np.repeat(np.arange(member.shape[0], dtype=np.int64), np.diff(member.indptr))
        self.first_slots = np.append(0, most.cumsum(dtype=np.int64))
        self.counts = private(np.zeros(len(most), np.int64))
        self.slots = private(np.zeros(most.sum(), np.int64))
        self.slot_of = private(np.zeros(member.nnz, np.int64))

    cdef void flip(self, int64_t item, bint joins) noexcept nogil:
        cdef int64_t entry, group, last
        for entry in range(self.starts[item], self.starts[item + 1]):
            group = self.groups[entry]
            if joins:
                self.slot_of[entry] = self.first_slots[group] + self.counts[group]
                self.slots[self.slot_of[entry]] = entry
                self.counts[group] += 1
            else:
                self.counts[group] -= 1
                last = self.slots[self.first_slots[group] + self.counts[group]]
                self.slots[self.slot_of[entry]] = last
                self.slot_of[last] = self.slot_of[entry]
        self.subset.steps += 2 * (self.starts[item + 1] - self.starts[item])

    cdef void nominate_from(self, int64_t group) noexcept nogil:
        """All of its members if they are few, else a sample."""
        cdef int64_t turn, count = self.counts[group]
        for turn in range(min(count, self.subset.breadth)):
            self.subset.nominate(self.member(group, self.subset.sample(turn, count, self.subset.breadth)))
