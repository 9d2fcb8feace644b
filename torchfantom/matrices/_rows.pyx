"""Stored rows as compiled code reads them: one subclass of `Rows` for each way to store them."""

import numpy as np

from cpython.object cimport PyObject

from torchfantom.kernels._vector cimport SPAN, EntryList, data_of, element, loops_of, number_at, store_at

cdef int64_t _LISTED_AT_ONCE = 2**17  # entries


cdef class Rows:
    """Vectors over the columns have the rows' precision. `items` are int64."""

    def __init__(self, arrays, dtype, int64_t widest):
        self.arrays = arrays
        self.dtype = dtype
        self.widest = widest
        self.itemsize = dtype.itemsize
        self.loops = loops_of(self.itemsize)

    cdef Row row(self, int64_t item) noexcept nogil:
        return Row(NULL, NULL, 0, 0)

    cdef void add_sums(
        self, int summand, const int64_t* items, void** levels, int64_t count, const void* weights, double* sums
    ) noexcept nogil:
        """For up to four items, each with its own levels: add Σ weight · summand(entry, level) to its sum."""
        cdef Row rows[4]
        cdef void* own_levels[4]
        cdef double found[4]
        cdef int64_t place, alike = 0
        rows[0] = self.row(items[0])
        if rows[0].columns:
            for place in range(count):
                sums[place] += self.loops.sparse_sum(summand, self.row(items[place]), levels[place], weights)
            return
        for place in range(4):
            if place == alike < count:
                rows[place] = self.row(items[place])
                alike += rows[place].first == rows[0].first
            rows[place] = rows[min(place, alike - 1)]  # the last row in the same columns fills the gaps
            own_levels[place] = levels[min(place, alike - 1)]
        self.loops.four_sums(summand, rows, own_levels, weights, found)
        for place in range(alike):
            sums[place] += found[place]
        if alike < count:
            self.add_sums(summand, items + alike, levels + alike, count - alike, weights, sums + alike)

    def sums(self, int summand, const int64_t[::1] items, levels, weights):
        """Float64 `[items]`: Σ weights · summand(row, levels)."""
        cdef const char* weight = data_of(weights)
        cdef int64_t start
        cdef void* same_levels[4]
        same_levels[0] = same_levels[1] = same_levels[2] = same_levels[3] = data_of(levels)
        result = np.zeros(len(items))
        cdef double[::1] sums = result
        with nogil:
            for start in range(0, items.shape[0], 4):
                self.add_sums(summand, &items[start], same_levels, min(items.shape[0] - start, 4), weight, &sums[start])
        return result

    def fold(self, int update, levels, const int64_t[:] items):
        """For one row after another: levels = update(row, levels)."""
        cdef char* level = data_of(levels)
        cdef int64_t place
        with nogil:
            for place in range(items.shape[0]):
                self.loops.fold(update, self.row(items[place]), level)

    def count_above(self, floor, const int64_t[:] items, const double[:] shares):
        """`[columns]`: the sum of the shares of the rows whose entry exceeds the floor."""
        totals = np.zeros_like(floor)
        cdef char* total = data_of(totals)
        cdef const char* floors = data_of(floor)
        cdef int64_t place
        with nogil:
            for place in range(items.shape[0]):
                self.loops.count_above(self.row(items[place]), floors, shares[place], total)
        return totals

    def above(self, floor, const int64_t[:] items):
        """The entries that exceed the floor: how many each row has, and their columns and values."""
        cdef const char* floors = data_of(floor)
        cdef int64_t room = min(_LISTED_AT_ONCE, len(items) * self.widest) + self.widest + SPAN
        cdef int64_t place = 0, before
        cdef EntryList entries
        result = np.empty(len(items), np.int64)
        cdef int64_t[::1] lengths = result
        columns, values = np.empty(room, np.int32), np.empty(room, self.dtype)
        column_parts, value_parts = [columns[:0]], [values[:0]]
        while place < items.shape[0]:
            entries = EntryList(data_of(values), <int32_t*>data_of(columns), 0, room)
            with nogil:
                while place < items.shape[0] and entries.length + self.widest + SPAN <= room:
                    before = entries.length
                    self.loops.list_above(self.row(items[place]), _following(self, items, place), floors, &entries)
                    lengths[place] = entries.length - before
                    place += 1
            column_parts.append(columns[: entries.length].copy())
            value_parts.append(values[: entries.length].copy())
        return result, np.concatenate(column_parts), np.concatenate(value_parts)

    def keep_largest(self, double[:, ::1] largest, const int64_t[:] items):
        """Merge the rows into each column's largest entries, `[columns, depth]` in descending order."""
        cdef int64_t last = largest.shape[1] - 1, place, entry, column, rank
        cdef double value
        least = np.asarray(largest)[:, last].astype(self.dtype)
        cdef char* floor = data_of(least)
        columns, values = np.empty(self.widest + SPAN, np.int32), np.empty(self.widest + SPAN, self.dtype)
        cdef EntryList entries = EntryList(data_of(values), <int32_t*>data_of(columns), 0, len(columns))
        with nogil:
            for place in range(items.shape[0]):
                entries.length = 0
                self.loops.list_above(self.row(items[place]), _following(self, items, place), floor, &entries)
                for entry in range(entries.length):
                    column = entries.columns[entry]
                    value = number_at(entries.values, entry, self.itemsize)
                    rank = last
                    while rank and largest[column, rank - 1] < value:
                        largest[column, rank] = largest[column, rank - 1]
                        rank -= 1
                    largest[column, rank] = value
                    store_at(floor, column, self.itemsize, largest[column, last])

    def raise_in_order(self, best, int32_t[::1] owners, weights, int64_t first, double[::1] gains):
        """Raise each column's `best` by the first rows in turn, which are numbered from `first`. Note their gains."""
        cdef char* floor = data_of(best)
        cdef const char* weight = data_of(weights)
        cdef int64_t item, entry, column
        cdef double value, excess
        columns, values = np.empty(self.widest + SPAN, np.int32), np.empty(self.widest + SPAN, self.dtype)
        cdef EntryList entries = EntryList(data_of(values), <int32_t*>data_of(columns), 0, len(columns))
        with nogil:
            for item in range(gains.shape[0]):
                entries.length = 0
                self.loops.list_above(self.row(item), floor, floor, &entries)
                gains[item] = 0
                for entry in range(entries.length):
                    column = entries.columns[entry]
                    value = number_at(entries.values, entry, self.itemsize)
                    excess = value - number_at(floor, column, self.itemsize)
                    gains[item] += number_at(weight, column, self.itemsize) * excess
                    owners[column] = first + item
                    store_at(floor, column, self.itemsize, value)

    def survey(self, int64_t start, int64_t stop, double[::1] sums):
        """Write down the sums of these dense rows. Return whether any entry is below 0, and whether any is above 1."""
        cdef int[2] outside = [0, 0]
        cdef int64_t item
        with nogil:
            for item in range(start, stop):
                sums[item] = self.loops.survey(self.row(item), self.row(min(item + 1, stop - 1)).values, outside)
        return bool(outside[0]), bool(outside[1])


cdef inline const void* _following(Rows rows, const int64_t[:] items, int64_t place) noexcept nogil:
    """The row that will be read next, so that it can be prefetched."""
    return rows.row(items[min(place + 1, items.shape[0] - 1)]).values


cdef class DenseRows(Rows):
    """An item's row is `values[row_of[item]]`, or `values[item]` without a map. It starts in the column `first`."""

    cdef const char* values
    cdef const int64_t[::1] row_of
    cdef bint is_mapped
    cdef int64_t row_bytes, first

    def __init__(self, values, row_of=None, int64_t first=0):
        super().__init__(values, values.dtype, values.shape[1])
        self.values = data_of(values)
        self.row_bytes = values.strides[0]
        self.first = first
        self.is_mapped = row_of is not None
        self.row_of = row_of

    cdef Row row(self, int64_t item) noexcept nogil:
        cdef int64_t row = self.row_of[item] if self.is_mapped else item
        return Row(self.values + row * self.row_bytes, NULL, self.widest, self.first)


cdef class SparseRows(Rows):
    """The three arrays of a CSR matrix."""

    cdef const int64_t[::1] starts
    cdef const int32_t* columns
    cdef const char* values

    def __init__(self, starts, columns, values, int64_t widest):
        super().__init__((columns, values), values.dtype, widest)
        self.starts = starts
        self.columns = <const int32_t*>data_of(columns)
        self.values = data_of(values)

    cdef Row row(self, int64_t item) noexcept nogil:
        cdef int64_t start = self.starts[item]
        return Row(self.values + start * self.itemsize, self.columns + start, self.starts[item + 1] - start, 0)


cdef class GroupedRows(Rows):
    """Dense blocks along the diagonal. An item has the row `row_of[item]` of the block `group_of[item]`."""

    cdef tuple blocks
    cdef const int64_t[::1] group_of, row_of, borders

    def __init__(self, blocks, group_of, row_of, borders):
        super().__init__(None, blocks[0].dtype, max([block.widest for block in blocks]))
        self.blocks = tuple(blocks)
        self.group_of = group_of
        self.row_of = row_of
        self.borders = borders

    cdef Row row(self, int64_t item) noexcept nogil:
        cdef int64_t group = self.group_of[item]
        cdef Row row = (<Rows>element(<PyObject*>self.blocks, group)).row(self.row_of[item])
        row.first = self.borders[group]
        return row
