from libc.stdint cimport int64_t


ctypedef struct Pairs:  # distinct pairs of a lane and an item outside its set
    const int64_t* lanes
    const int64_t* items
    double* gains
    int64_t count


cdef class Gains:
    cdef readonly int64_t cost  # element operations for one gain
    cdef readonly int64_t least_batch  # asking for fewer gains than this at once saves no time
    cdef readonly bint calls_back  # whether each round goes through Python, so that rounds should be few

    cdef int add_gains(self, Pairs pairs, double weight) except -1 nogil
    cdef int add(self, int64_t lane, int64_t item) except -1 nogil
    cdef int copy(self, int64_t child, int64_t parent) except -1 nogil

    cdef void retire_before(self, int64_t lane) noexcept nogil
    cdef int compute(self, Pairs pairs, double weight) except -1 nogil
    cdef int share_out(self, Pairs pairs, double weight, int64_t cost) except -1 nogil
