from libc.stdint cimport int64_t

from torchfantom.matrices._rows cimport Rows
from torchfantom.terms._grow cimport Gains


cdef class RowSumGains(Gains):
    cdef Rows rows
    cdef int summand, update
    cdef object arrays  # keeps the memory alive
    cdef char* levels  # [lanes, targets]
    cdef int64_t lane_bytes
    cdef const char* weights  # [targets], or NULL
    cdef const int64_t[::1] offsets  # [lanes]: the first row of each one's problem
    cdef bint sorts
