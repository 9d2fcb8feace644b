"""Single entries of a matrix, for compiled code that needs only a few of each row."""

from libc.math cimport exp

from torchfantom.kernels._vector cimport Loops, data_of, loops_of, number_at

import numpy as np

cdef int64_t _CACHE_MISS = 16  # element operations


cdef class Entries:
    cdef void read(self, int64_t row, const int64_t* columns, int64_t count, double* entries) noexcept nogil:
        """Write down the row's entries in these columns."""

    def among(self, const int64_t[:] rows, const int64_t[::1] columns):
        """Float64 `[rows, columns]`."""
        result = np.empty((len(rows), len(columns)))
        cdef double[:, ::1] entries = result
        cdef int64_t place
        for place in range(len(rows) if len(columns) else 0):
            self.read(rows[place], &columns[0], len(columns), &entries[place, 0])
        return result


cdef class StoredEntries(Entries):
    """Of a dense array in any layout."""

    cdef object array
    cdef const char* values
    cdef int64_t row_bytes, column_bytes, itemsize

    def __init__(self, array):
        self.array = array
        self.values = data_of(array)
        self.row_bytes, self.column_bytes = array.strides
        self.itemsize = array.itemsize
        self.cost = _CACHE_MISS

    cdef void read(self, int64_t row, const int64_t* columns, int64_t count, double* entries) noexcept nogil:
        cdef const char* values = self.values + row * self.row_bytes
        cdef int64_t place
        for place in range(count):
            entries[place] = number_at(values + columns[place] * self.column_bytes, 0, self.itemsize)


cdef class ProductEntries(Entries):
    """left[row] · right[column]: exponentiated, or cut off at zero, or as it is."""

    cdef object arrays
    cdef const char* left
    cdef const char* right
    cdef int64_t features, row_bytes
    cdef bint exponential, clip
    cdef const Loops* loops

    def __init__(self, left, right, bint exponential, bint clip):
        self.arrays = left, right
        self.left = data_of(left)
        self.right = data_of(right)
        self.features = self.cost = left.shape[1]
        self.row_bytes = self.features * left.itemsize
        self.exponential = exponential
        self.clip = clip
        self.loops = loops_of(left.itemsize)

    cdef void read(self, int64_t row, const int64_t* columns, int64_t count, double* entries) noexcept nogil:
        cdef const void* others[4]
        cdef double products[4]
        cdef int64_t start, place
        for start in range(0, count, 4):
            for place in range(4):
                others[place] = self.right + columns[min(start + place, count - 1)] * self.row_bytes
            self.loops.four_products(self.left + row * self.row_bytes, others, self.features, products)
            for place in range(min(count - start, 4)):
                if self.exponential:
                    entries[start + place] = exp(min(products[place], 0))
                else:
                    entries[start + place] = max(products[place], 0) if self.clip else products[place]
