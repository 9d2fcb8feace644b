from libc.stdint cimport int64_t


cdef class Entries:
    cdef readonly int64_t cost  # element operations for one entry

    cdef void read(self, int64_t row, const int64_t* columns, int64_t count, double* entries) noexcept nogil
    cdef void expect(self, int64_t row) noexcept nogil
