from libc.stdint cimport int64_t


cdef class Tracker:
    cdef const int64_t[::1] numbers  # the rule's numbers of each problem's pool, one problem after another
    cdef const int64_t[::1] offsets  # [lanes]: where each one's problem starts there
    cdef readonly bint calls_back  # whether each round goes through Python, so that rounds should be few

    cdef bint allows(self, int64_t lane, int64_t place) noexcept nogil
    cdef bint confirms(self, int64_t lane, int64_t place) noexcept nogil
    cdef int add(self, int64_t lane, int64_t place) except -1 nogil
    cdef int copy(self, int64_t child, int64_t parent) except -1 nogil
    cdef int settle(self) except -1 nogil
    cdef bint is_short(self, int64_t lane) noexcept nogil
    cdef bint needs(self, int64_t lane, int64_t place) noexcept nogil

    cdef inline int64_t item_at(self, int64_t lane, int64_t place) noexcept nogil:
        return self.numbers[self.offsets[lane] + place]
