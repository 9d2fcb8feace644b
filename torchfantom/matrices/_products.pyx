"""Inner products between rows. Each is summed in an order that depends on its two rows alone."""

from cython cimport floating
from libc.stdint cimport int64_t, uint8_t

from torchfantom.kernels._vector cimport CACHE_LINE, Loops, Row, data_of, loops_of
from torchfantom.matrices._rows cimport Rows

import numpy as np

cdef int64_t _PACKED_BYTES = 2**17
cdef int64_t _CACHED_ENTRIES = 2**15  # of `right`, which all rows of `left` use before the next are read


def dense_products(Rows left, Rows right, out):
    """`out = left @ right.T`, for a contiguous `out`."""
    cdef char* products = data_of(out)
    cdef int64_t rows = out.shape[0], targets = out.shape[1]
    with nogil:
        if left.itemsize == sizeof(double):
            _dense_products(left, right, rows, targets, <double*>products)
        else:
            _dense_products(left, right, rows, targets, <float*>products)


cdef void _dense_products(Rows left, Rows right, int64_t rows, int64_t targets, floating* out) noexcept nogil:
    cdef int64_t step = max(_CACHED_ENTRIES // max(right.widest, 1), 1), start = 0, first, place, target
    cdef const void* four[4]
    cdef double products[4]
    while start < targets:
        for first in range(0, rows, 4):
            for place in range(4):
                four[place] = left.row(min(first + place, rows - 1)).values
            for target in range(start, min(start + step, targets)):
                left.loops.four_products(right.row(target).values, four, right.widest, products)
                for place in range(min(rows - first, 4)):
                    out[(first + place) * targets + target] = <floating>products[place]
        start += step


def fast_products(left, right, out):
    """`out = left @ right.mT`, for matrices or stacks. Return whether it did that: only where BLAS is slower."""
    cdef const Loops* loops = loops_of(out.itemsize)
    cdef int64_t axis = out.ndim - 2  # of the rows
    cdef int64_t rows = left.shape[axis], targets = right.shape[axis], length = left.shape[axis + 1]
    if loops.products == NULL or length > loops.most_features:
        return False
    if not all([part.flags.c_contiguous for part in (left, right, out)]):
        return False
    cdef int64_t _, stacked = len(out) if axis else 1, itemsize = out.itemsize
    cdef int64_t panels = max(min(_PACKED_BYTES // max(length, 1), targets * itemsize) // loops.panel_bytes, 1)
    scratch = np.zeros(panels * length * loops.panel_bytes + CACHE_LINE, np.uint8)
    cdef char* packed = data_of(scratch)
    cdef char* products = data_of(out)
    cdef const char* items = data_of(left)
    cdef const char* others = data_of(right)
    packed += -<size_t>packed % CACHE_LINE
    with nogil:
        for _ in range(stacked):
            loops.products(items, rows, others, targets, length, products, packed, panels)
            items += rows * length * itemsize
            others += targets * length * itemsize
            products += rows * targets * itemsize
    return True


def to_distances(double[:, ::1] products, const double[:] own, const double[::1] theirs, double share, bint squared):
    """In place, given the squared lengths. Mark the entries whose square is below that `share` of their row's own."""
    result = np.empty((products.shape[0], products.shape[1]), bool)
    cdef uint8_t[:, ::1] marks = result.view(np.uint8)
    cdef const Loops* loops = loops_of(sizeof(double))
    cdef int64_t row, width = products.shape[1]
    with nogil:
        for row in range(products.shape[0] if width else 0):
            loops.distances(&products[row, 0], width, own[row], &theirs[0], share * own[row], squared, &marks[row, 0])
    return result


def sparse_products(Rows left, const int64_t[:] items, Rows by_feature, out):
    """Add `left[items] @ by_feature` to a contiguous `out`."""
    cdef char* sums = data_of(out)
    cdef int64_t row_bytes = out.shape[1] * out.itemsize, place
    with nogil:
        for place in range(items.shape[0]):
            if left.itemsize == sizeof(double):
                _add_products(left.row(items[place]), by_feature, <double*>(sums + place * row_bytes))
            else:
                _add_products(left.row(items[place]), by_feature, <float*>(sums + place * row_bytes))


cdef void _add_products(Row row, Rows by_feature, floating* sums) noexcept nogil:
    cdef int64_t entry, other
    cdef floating value
    cdef Row targets
    for entry in range(row.length):
        value = (<const floating*>row.values)[entry]
        targets = by_feature.row(row.columns[entry])
        for other in range(targets.length):
            sums[targets.columns[other]] += value * (<const floating*>targets.values)[other]
