"""The gains of one lane, from the few entries that can still matter.

A lane's coverage only grows, so an entry that has fallen below it never counts again. After t items, about 1/t of a
row is left. The first time a row is short enough, its remaining entries are copied to a list. Later gains read and
shrink the list, and neither read nor compute the row.
"""

cimport cython
from libc.stdint cimport int32_t, int64_t
from libc.stdlib cimport free, malloc

from torchfantom.kernels._vector cimport EXCESS, MAX, SPAN, EntryList, Loops, Row, data_of, loops_of
from torchfantom.matrices._rows cimport Rows
from torchfantom.terms._grow cimport Gains, Pairs

import numpy as np

cdef int64_t _UNLISTED = -1
cdef int64_t _LISTED_COST = 8  # of a listed entry, beside one of a dense row


cdef class _Listed(Gains):
    cdef object arrays  # keeps the memory alive
    cdef char* cover  # [targets]
    cdef const char* weights  # [targets], or NULL
    cdef const Loops* loops
    cdef int64_t itemsize
    cdef int64_t room  # of the list in which a row's entries are first gathered
    cdef int64_t[::1] starts, lengths  # [items]: each one's list, within the store
    cdef EntryList store
    cdef cython.pymutex lock  # of the store's length

    def __init__(self, int64_t items, cover, weights, int64_t longest, int64_t capacity):
        """No list has more than about `longest` entries, and all together no more than `capacity`."""
        columns, values = np.empty(capacity + 1, np.int32), np.empty(capacity + 1, cover.dtype)
        self.arrays = cover, weights, columns, values
        self.cover = data_of(cover)
        self.weights = data_of(weights)
        self.itemsize = cover.itemsize
        self.loops = loops_of(self.itemsize)
        self.room = longest + SPAN
        self.starts = np.empty(items, np.int64)
        self.lengths = np.full(items, _UNLISTED)
        self.store = EntryList(data_of(values), <int32_t*>data_of(columns), 0, capacity)

    cdef EntryList empty_list(self, int64_t start) noexcept nogil:
        return EntryList(<char*>self.store.values + start * self.itemsize, self.store.columns + start, 0, 0)

    cdef double read(self, int64_t item) noexcept nogil:
        """The gain of an item that has a list."""
        cdef EntryList kept = self.empty_list(self.starts[item])
        cdef Row entries = Row(kept.values, kept.columns, self.lengths[item], 0)
        cdef double gain = self.loops.sift(entries, self.cover, self.weights, &kept)
        self.lengths[item] = kept.length
        return gain

    cdef double gather(self, Row row, const void* next_row, EntryList* found) noexcept nogil:
        """Add a dense row's uncovered entries to the list. Return the gain of those for which it has no room."""
        cdef int64_t read = self.loops.list_above(row, next_row, self.cover, found)
        cdef Row rest = Row(<const char*>row.values + read * self.itemsize, NULL, row.length - read, row.first + read)
        cdef Row[4] rows = [rest, rest, rest, rest]
        cdef void* levels[4]
        cdef double sums[4]
        levels[0] = levels[1] = levels[2] = levels[3] = self.cover
        self.loops.four_sums(EXCESS, rows, levels, self.weights, sums)
        return sums[0]

    cdef double keep(self, int64_t item, EntryList found) noexcept nogil:
        """The gain of the entries that were gathered. They become the item's list, if they are all and there is room.

        Which lists find room depends on the threads' race, so the sum is the same one either way.
        """
        cdef EntryList kept = EntryList(found.values, found.columns, 0, 0)
        with self.lock:
            if found.length + SPAN <= found.room and self.store.length + found.length <= self.store.room:
                kept = self.empty_list(self.store.length)
                self.starts[item] = self.store.length
                self.lengths[item] = found.length
                self.store.length += found.length
        return self.loops.sift(Row(found.values, found.columns, found.length, 0), self.cover, self.weights, &kept)

    cdef int64_t mean_cost(self, Pairs pairs, int64_t row_cost) noexcept nogil:
        cdef int64_t pair, length, total = 0
        for pair in range(pairs.count):
            length = self.lengths[pairs.items[pair]]
            total += row_cost if length == _UNLISTED else _LISTED_COST * length
        return total // pairs.count


cdef class ListedStoredGains(_Listed):
    """For dense rows that are stored. Until the set has `least_size` items, too many entries are left to list them."""

    cdef Gains unlisted
    cdef Rows rows
    cdef int64_t size, least_size

    def __init__(self, Gains unlisted, Rows rows, int64_t least_size, *arguments):
        super().__init__(*arguments)
        self.unlisted = unlisted
        self.rows = rows
        self.least_size = least_size
        self.cost = unlisted.cost
        self.least_batch = unlisted.least_batch

    cdef int compute(self, Pairs pairs, double weight) except -1 nogil:
        if self.size < self.least_size or (pairs.count == 1 and not self.store.length):  # a replay reads no row twice
            return self.unlisted.compute(pairs, weight)
        return self.share_out(pairs, weight, self.mean_cost(pairs, self.cost))

    cdef int add_gains(self, Pairs pairs, double weight) except -1 nogil:
        cdef char* scratch = <char*>malloc(self.room * (self.itemsize + sizeof(int32_t)))
        cdef EntryList found
        cdef int64_t pair, item, following
        cdef double gain
        if scratch == NULL:
            raise MemoryError
        for pair in range(pairs.count):
            item = pairs.items[pair]
            if self.lengths[item] == _UNLISTED:
                found = EntryList(scratch, <int32_t*>(scratch + self.room * self.itemsize), 0, self.room)
                following = pairs.items[min(pair + 1, pairs.count - 1)]
                gain = self.gather(self.rows.row(item), self.rows.row(following).values, &found)
                gain += self.keep(item, found)
            else:
                gain = self.read(item)
            pairs.gains[pair] += weight * gain
        free(scratch)
        return 0

    cdef int add(self, int64_t lane, int64_t item) except -1 nogil:
        self.size += 1
        return self.unlisted.add(lane, item)


cdef class ListedComputedGains(_Listed):
    """For rows that are computed on demand. `visit_tiles` is the matrix's."""

    cdef object visit_tiles

    def __init__(self, visit_tiles, int64_t cost, int64_t least_batch, *arguments):
        super().__init__(*arguments)
        self.visit_tiles = visit_tiles
        self.cost = cost
        self.least_batch = least_batch

    cdef int compute(self, Pairs pairs, double weight) except -1 nogil:
        with gil:
            items = np.array(<const int64_t[:pairs.count]>pairs.items)
            unlisted = np.flatnonzero(np.asarray(self.lengths)[items] == _UNLISTED)
            with nogil:
                self.share_out(pairs, weight, self.mean_cost(pairs, 0))
            if len(unlisted):
                np.asarray(<double[:pairs.count]>pairs.gains)[unlisted] += weight * self._scan(items[unlisted])
        return 0

    cdef int add_gains(self, Pairs pairs, double weight) except -1 nogil:
        cdef int64_t pair
        for pair in range(pairs.count):
            if self.lengths[pairs.items[pair]] != _UNLISTED:
                pairs.gains[pair] += weight * self.read(pairs.items[pair])
        return 0

    cdef int add(self, int64_t lane, int64_t item) except -1 nogil:
        with gil:
            self.visit_tiles(np.array([item]), self._raise_cover)
        return 0

    def _raise_cover(self, tiles, rows, places):
        for tile in tiles:
            tile.fold(MAX, self.arrays[0], rows)

    def _scan(self, items):
        gains = np.empty(len(items))

        def scan(tiles, rows, places):
            gains[places] = self._scan_tiles(tiles, rows, items[places])

        self.visit_tiles(items, scan)
        return gains

    def _scan_tiles(self, tiles, const int64_t[:] rows, const int64_t[:] items):
        """The gains of the items, whose similarities are these rows of the tiles, side by side."""
        cdef int64_t count = len(items), pair
        result = np.zeros(count)
        cdef double[::1] gains = result
        cdef int64_t[::1] lengths = np.zeros(count, np.int64)
        cdef int32_t[:, ::1] columns = np.empty((count, self.room), np.int32)
        cdef char[:, ::1] values = np.empty((count, self.room * self.itemsize), np.int8)
        cdef EntryList found
        cdef Rows tile
        cdef Row following
        for tile in tiles:
            with nogil:
                for pair in range(count):
                    found = EntryList(&values[pair, 0], &columns[pair, 0], lengths[pair], self.room)
                    following = tile.row(rows[min(pair + 1, count - 1)])
                    gains[pair] += self.gather(tile.row(rows[pair]), following.values, &found)
                    lengths[pair] = found.length
        with nogil:
            for pair in range(count):
                found = EntryList(&values[pair, 0], &columns[pair, 0], lengths[pair], self.room)
                gains[pair] += self.keep(items[pair], found)
        return result
