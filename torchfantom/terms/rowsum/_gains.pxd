from libc.stdint cimport int64_t

from torchfantom.matrices._rows cimport Rows
from torchfantom.terms._grow cimport Gains


cdef class LevelGains(Gains):
    cdef Rows rows
    cdef object array  # keeps the levels' memory alive
    cdef char* levels  # [lanes, levels], in the rows' precision
    cdef int64_t lane_bytes
