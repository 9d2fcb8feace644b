from libc.stdint cimport int64_t

from torchfantom.kernels._subset cimport Subset


cdef class Moves:
    cdef char padding[128]  # keeps the fields off cache lines that another thread writes to
    cdef Subset subset

    cdef double gain(self, int64_t item) noexcept nogil
    cdef double loss(self, int64_t member) noexcept nogil
    cdef double probe(self, int64_t item) noexcept nogil
    cdef void add_swaps(self, int64_t item, double weight, double* changes) noexcept nogil
    cdef void add(self, int64_t item) noexcept nogil
    cdef void drop(self, int64_t member) noexcept nogil
