"""Single entries of a matrix, for compiled code that needs only a few of each row."""

from libc.math cimport exp, sqrt
from libc.string cimport memcpy

from torchfantom.kernels._vector cimport Loops, data_of, loops_of, number_at, prefetch

import numpy as np

cdef int64_t _CACHE_MISS = 16  # element operations
cdef int64_t _AHEAD = 4096  # bytes that are asked for before they are needed


cdef class Entries:
    cdef void read(self, int64_t row, const int64_t* columns, int64_t count, double* entries) noexcept nogil:
        """Write down the row's entries in these columns."""

    cdef void expect(self, int64_t row) noexcept nogil:
        """The row is soon to be read, so its memory may be fetched while other work goes on."""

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
    """left[row] · right[column], in double precision: exponentiated, or cut off at zero, or as it is."""

    cdef object arrays
    cdef const char* left
    cdef const char* right
    cdef const double* left_scales
    cdef const double* right_scales
    cdef int64_t features, row_bytes
    cdef bint exponential, clip
    cdef const Loops* loops

    def __init__(self, left, right, bint exponential, bint clip):
        """Each side is its rows, and a factor for each of them or None."""
        self.arrays = left, right
        self.left = data_of(left[0])
        self.right = data_of(right[0])
        self.left_scales = <const double*>data_of(left[1])
        self.right_scales = <const double*>data_of(right[1])
        self.features = self.cost = left[0].shape[1]
        self.row_bytes = self.features * left[0].itemsize
        self.exponential = exponential
        self.clip = clip
        self.loops = loops_of(left[0].itemsize)

    cdef void expect(self, int64_t row) noexcept nogil:
        prefetch(self.left + row * self.row_bytes, min(self.row_bytes, _AHEAD))

    cdef void read(self, int64_t row, const int64_t* columns, int64_t count, double* entries) noexcept nogil:
        cdef const char* own = self.left + row * self.row_bytes
        cdef int64_t place
        cdef double product
        for place in range(count):
            product = self.loops.wide_product(own, self.right + columns[place] * self.row_bytes, self.features)
            if self.left_scales:
                product *= self.left_scales[row] * self.right_scales[columns[place]]
            if self.exponential:
                entries[place] = exp(min(product, 0))
            else:
                entries[place] = max(product, 0) if self.clip else product


def measure(source, double[::1] lengths, target=None):
    """Write down the Euclidean norms of contiguous rows, and copy the rows to `target`, if there is one."""
    cdef const char* rows = data_of(source)
    cdef char* copies = data_of(target)
    cdef int64_t row, features = source.shape[1], row_bytes = features * source.itemsize
    cdef const Loops* loops = loops_of(source.itemsize)
    with nogil:
        for row in range(lengths.shape[0]):
            prefetch(rows + row * row_bytes + _AHEAD, min(row_bytes, _AHEAD))
            lengths[row] = sqrt(loops.wide_product(rows + row * row_bytes, rows + row * row_bytes, features))
            if copies:
                memcpy(copies + row * row_bytes, rows + row * row_bytes, row_bytes)
