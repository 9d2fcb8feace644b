from cpython.buffer cimport PyBUF_STRIDES, PyBuffer_Release, PyObject_GetBuffer
from cpython.object cimport PyObject
from libc.stdint cimport int32_t, int64_t, uint8_t
from libc.string cimport memcpy


cdef extern from "vector.h" nogil:
    enum:
        EXCESS, PRODUCT, MAX, ADD, SPAN, CACHE_LINE

    ctypedef struct Row:
        const void* values
        const int32_t* columns
        int64_t length
        int64_t first

    ctypedef struct EntryList:
        void* values
        int32_t* columns
        int64_t length
        int64_t room

    ctypedef struct Loops:
        void four_sums(int summand, const Row* rows, void** levels, const void* weights, double* sums) nogil
        double sparse_sum(int summand, Row row, const void* levels, const void* weights) nogil
        void fold(int update, Row row, void* levels) nogil
        void count_above(Row row, const void* floor, double share, void* totals) nogil
        int64_t list_above(Row row, const void* next_row, const void* floor, EntryList* entries) nogil
        double sift(Row row, const void* floor, const void* weights, EntryList* kept) nogil
        double survey(Row row, const void* next_row, int* outside) nogil
        void four_products(const void* row, const void** others, int64_t length, double* products) nogil
        double product(const void* one, const void* other, int64_t length) nogil
        double wide_product(const void* one, const void* other, int64_t length) nogil
        void distances(void*, int64_t length, double own, const void* theirs, double least, int squared, uint8_t*) nogil
        void add_scaled(void* totals, double factor, const void* row, int64_t length) nogil
        double curve_rise(int curve, Row row, double sign, const void* totals, const void* heights, void* weights) nogil
        void curve_shift(int curve, Row row, double sign, void* totals, void* heights) nogil
        double overrun(Row more, const void* less, const void* spare, const void* weights, double* net) nogil
        void (*products)(const void*, int64_t, const void*, int64_t, int64_t, void*, void*, int64_t) noexcept nogil
        int64_t panel_bytes, most_features

    void prefetch(const void* start, int64_t bytes)
    double curve_at(int curve, double total)


cdef extern from "Python.h" nogil:
    # An element of a tuple that is kept alive. No reference is counted, so the GIL is not needed.
    PyObject* element "PyTuple_GET_ITEM"(PyObject* elements, Py_ssize_t place)


cdef const Loops* loops_of(int64_t itemsize) noexcept nogil


cdef inline char* data_of(object array) except? NULL:
    """The address of an array's first entry, or NULL for None. The caller keeps the array alive."""
    cdef Py_buffer view
    if array is None:
        return NULL
    PyObject_GetBuffer(array, &view, PyBUF_STRIDES)
    PyBuffer_Release(&view)
    return <char*>view.buf


cdef inline double number_at(const void* numbers, int64_t place, int64_t itemsize) noexcept nogil:
    return (<const double*>numbers)[place] if itemsize == sizeof(double) else (<const float*>numbers)[place]


cdef inline void store_at(void* numbers, int64_t place, int64_t itemsize, double number) noexcept nogil:
    if itemsize == sizeof(double):
        (<double*>numbers)[place] = number
    else:
        (<float*>numbers)[place] = <float>number


cdef inline void copy_row(void* table, int64_t target, int64_t source, int64_t row_bytes) noexcept nogil:
    memcpy(<char*>table + target * row_bytes, <char*>table + source * row_bytes, row_bytes)
