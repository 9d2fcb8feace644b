cimport cython
from libc.stdint cimport int64_t, uint8_t, uint64_t


cdef enum:
    NONE = -1  # in place of an item


@cython.final
cdef class Subset:
    cdef char padding[128]  # keeps the fields off cache lines that another thread writes to
    cdef readonly uint8_t[::1] chosen  # [items]
    cdef int64_t[::1] members  # the set is the first `size` of them
    cdef int64_t[::1] places  # [items]: each member's position in `members`
    cdef readonly int64_t size
    cdef int64_t[::1] rivals  # the first `rival_count` are the members that a newcomer might replace
    cdef int64_t rival_count
    cdef int64_t[::1] nominated  # [items]: `stamp` for the rivals
    cdef int64_t stamp  # counts the newcomers that have been looked at
    cdef int64_t breadth  # the most rivals to draw from one list
    cdef int64_t[::1] wakes  # [items]: the sweep until which each is passed over, unless a rule wakes it with a 0
    cdef bint is_thorough  # whether to look for costly moves that seldom pay
    cdef readonly int64_t steps  # counts the work
    cdef uint64_t random

    cdef void flip(self, int64_t item) noexcept nogil

    cdef inline void nominate(self, int64_t member) noexcept nogil:
        if self.nominated[member] != self.stamp:
            self.nominated[member] = self.stamp
            self.rivals[self.rival_count] = member
            self.rival_count += 1

    cdef inline int64_t draw(self, int64_t count) noexcept nogil:
        """A random number below `count`, by Marsaglia's xorshift."""
        self.random ^= self.random << 13
        self.random ^= self.random >> 7
        self.random ^= self.random << 17
        return ((self.random >> 32) * <uint64_t>count) >> 32

    cdef inline int64_t sample(self, int64_t turn, int64_t count, int64_t most) noexcept nogil:
        """A position in a list of `count`: each in turn if there are no more than `most`, else a random one."""
        return turn if count <= most else self.draw(count)
