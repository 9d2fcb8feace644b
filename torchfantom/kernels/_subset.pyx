"""The set that a local search is at. The search, the terms' moves and the rules' moves all share it."""

cimport cython

import numpy as np

_MARGIN_BYTES = 128


def private(array):
    """A copy on cache lines of its own. Threads that write to neighbouring small arrays would stall each other."""
    margin = _MARGIN_BYTES // array.itemsize
    copy = np.empty(array.size + 2 * margin, array.dtype)[margin : margin + array.size].reshape(array.shape)
    copy[:] = array
    return copy


@cython.final
cdef class Subset:
    def __init__(self, int64_t items, uint64_t seed):
        self.chosen = private(np.zeros(items, np.uint8))
        self.members, self.places = private(np.zeros((2, items), np.int64))
        self.rivals, self.nominated, self.wakes = private(np.zeros((3, items), np.int64))
        self.random = seed | 1

    cdef void flip(self, int64_t item) noexcept nogil:
        """Drop a member, or add another item."""
        cdef int64_t last
        if self.chosen[item]:
            self.size -= 1
            last = self.members[self.size]
            self.members[self.places[item]] = last
            self.places[last] = self.places[item]
        else:
            self.members[self.size] = item
            self.places[item] = self.size
            self.size += 1
        self.chosen[item] = not self.chosen[item]
