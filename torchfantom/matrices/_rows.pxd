from libc.stdint cimport int32_t, int64_t

from torchfantom.kernels._vector cimport Loops, Row


cdef class Rows:
    cdef object arrays  # keeps the memory alive
    cdef readonly object dtype
    cdef readonly int64_t widest  # no row has more entries
    cdef int64_t itemsize
    cdef const Loops* loops

    cdef Row row(self, int64_t item) noexcept nogil
    cdef void add_sums(
        self, int summand, const int64_t* items, void** levels, int64_t count, const void* weights, double* sums
    ) noexcept nogil
