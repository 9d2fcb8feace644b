"""The compiled form of `contract.Tracker`. An item is given by its place in the pool."""

from cpython.object cimport PyObject
from libc.stdint cimport uint8_t

from torchfantom.kernels._vector cimport element

import numpy as np


cdef class Tracker:
    def __init__(self, start):
        self.numbers = start.items.ravel()
        self.offsets = start.rows * start.items.shape[1]

    cdef bint allows(self, int64_t lane, int64_t place) noexcept nogil:
        """Whether the item may join, as far as a quick test can tell."""
        return True

    cdef bint confirms(self, int64_t lane, int64_t place) noexcept nogil:
        """The costly rest of that test. It is made only for an item that is about to be chosen."""
        return True

    cdef int add(self, int64_t lane, int64_t place) except -1 nogil:
        return 0

    cdef int copy(self, int64_t child, int64_t parent) except -1 nogil:
        return 0

    cdef int settle(self) except -1 nogil:
        """It is called between any two items that one lane adds. Until then, `allows` may lag behind."""
        return 0

    cdef bint is_short(self, int64_t lane) noexcept nogil:
        """Whether the lane misses a minimum."""
        return False

    cdef bint needs(self, int64_t lane, int64_t place) noexcept nogil:
        """Whether the item would bring the lane nearer to a minimum that it misses."""
        return False

    # The rest is `driving.HostTracker`, for the first lane.

    def admitted(self, const int64_t[:] places, bint needed=False):
        result = np.empty(len(places), bool)
        cdef uint8_t[::1] verdicts = result.view(np.uint8)
        cdef int64_t position
        for position in range(len(places)):
            verdicts[position] = _admits(self, places[position], needed)
        return result

    def take(self, const int64_t[:] places, int64_t most, bint needed=False):
        result = np.empty(min(most, len(places)), np.int64)
        cdef int64_t[::1] taken = result
        cdef int64_t position = 0, count = 0
        while position < len(places) and count < most:
            if _admits(self, places[position], needed):
                self.add(0, places[position])
                self.settle()
                taken[count] = position
                count += 1
            position += 1
        return result[:count]

    def misses_minimum(self):
        return self.is_short(0)


cdef bint _admits(Tracker tracker, int64_t place, bint needed) noexcept nogil:
    return (not needed or tracker.needs(0, place)) and tracker.allows(0, place) and tracker.confirms(0, place)


cdef class AllTrackers(Tracker):
    """Several rules together."""

    cdef tuple parts
    cdef int64_t count
    cdef int64_t last_refusing  # this part is asked first, as one rule tends to refuse many items in a row

    def __init__(self, parts):
        self.parts = tuple(parts)
        self.count = len(parts)
        self.calls_back = any([part.calls_back for part in parts])

    cdef bint allows(self, int64_t lane, int64_t place) noexcept nogil:
        cdef int64_t _, part = self.last_refusing
        for _ in range(self.count):
            if not (<Tracker>element(<PyObject*>self.parts, part)).allows(lane, place):
                self.last_refusing = part
                return False
            part = part + 1 if part + 1 < self.count else 0
        return True

    cdef bint confirms(self, int64_t lane, int64_t place) noexcept nogil:
        cdef int64_t part
        for part in range(self.count):
            if not (<Tracker>element(<PyObject*>self.parts, part)).confirms(lane, place):
                return False
        return True

    cdef int add(self, int64_t lane, int64_t place) except -1 nogil:
        cdef int64_t part
        for part in range(self.count):
            (<Tracker>element(<PyObject*>self.parts, part)).add(lane, place)
        return 0

    cdef int copy(self, int64_t child, int64_t parent) except -1 nogil:
        cdef int64_t part
        for part in range(self.count):
            (<Tracker>element(<PyObject*>self.parts, part)).copy(child, parent)
        return 0

    cdef int settle(self) except -1 nogil:
        cdef int64_t part
        for part in range(self.count):
            (<Tracker>element(<PyObject*>self.parts, part)).settle()
        return 0

    # Only the last rule can have minimums.

    cdef bint is_short(self, int64_t lane) noexcept nogil:
        return self.count and (<Tracker>element(<PyObject*>self.parts, self.count - 1)).is_short(lane)

    cdef bint needs(self, int64_t lane, int64_t place) noexcept nogil:
        return self.count and (<Tracker>element(<PyObject*>self.parts, self.count - 1)).needs(lane, place)


cdef class DelegatedTracker(Tracker):
    """For a rule that has no compiled form: a `driving.Masks` does the work in tensors, for all lanes at once."""

    cdef object masks
    cdef const uint8_t[:, ::1] allowed  # [lanes, pool]

    def __init__(self, masks):
        self.masks = masks
        self.calls_back = True
        self.allowed = masks.allowed.view(np.uint8)

    cdef bint allows(self, int64_t lane, int64_t place) noexcept nogil:
        return self.allowed[lane, place]

    cdef int add(self, int64_t lane, int64_t place) except -1 nogil:
        with gil:
            self.masks.add_later(lane, place)
        return 0

    cdef int copy(self, int64_t child, int64_t parent) except -1 nogil:
        with gil:
            self.masks.copy_later(child, parent)
        return 0

    cdef int settle(self) except -1 nogil:
        with gil:
            self.masks.catch_up()
        return 0
