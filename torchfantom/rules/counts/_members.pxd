cimport cython
from libc.stdint cimport int64_t

from torchfantom.kernels._subset cimport NONE, Subset


@cython.final
cdef class GroupMembers:
    cdef Subset subset
    cdef const int64_t[::1] starts  # [items + 1]: each item's entries; an entry is its membership of one group
    cdef const int64_t[::1] groups  # [entries], ascending within an item
    cdef const int64_t[::1] holders  # [entries]: their items
    cdef const int64_t[::1] first_slots  # [groups + 1]
    cdef int64_t[::1] counts  # [groups]: the members in each, which fill its first slots
    cdef int64_t[::1] slots  # the members' entries
    cdef int64_t[::1] slot_of  # [entries]

    cdef void flip(self, int64_t item, bint joins) noexcept nogil
    cdef void nominate_from(self, int64_t group) noexcept nogil

    cdef inline int64_t member(self, int64_t group, int64_t place) noexcept nogil:
        return self.holders[self.slots[self.first_slots[group] + place]]

    cdef inline bint has(self, int64_t group, int64_t item) noexcept nogil:
        """Whether the item, which may be NONE, belongs to the group."""
        cdef int64_t entry
        cdef bint found = False
        if item == NONE:
            return False
        for entry in range(self.starts[item], self.starts[item + 1]):
            found |= self.groups[entry] == group
        self.subset.steps += 1 + (self.starts[item + 1] - self.starts[item]) // 4
        return found
