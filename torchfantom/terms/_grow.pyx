"""The compiled form of `contract.TermState`. A term implements the first three methods of `Gains`."""

from cpython.object cimport PyObject

from torchfantom.kernels._vector cimport element

import numpy as np

from torchfantom.runtime import threads

cdef int64_t _GRAIN = threads.GRAIN


cdef class Gains:
    cdef int add_gains(self, Pairs pairs, double weight) except -1 nogil:
        """Add weight · (f(S + item) − f(S)) to each pair's gain. Several threads may do so at once, for other pairs."""
        return 0

    cdef int add(self, int64_t lane, int64_t item) except -1 nogil:
        """Put the item into the lane's set."""
        return 0

    cdef int copy(self, int64_t child, int64_t parent) except -1 nogil:
        """Give the child the parent's set. Both belong to one problem."""
        return 0

    cdef void retire_before(self, int64_t lane) noexcept nogil:
        """The earlier lanes are done, and the others not yet begun. So those may take over memory that is cached."""

    cdef int compute(self, Pairs pairs, double weight) except -1 nogil:
        """`add_gains` for a whole batch, from one thread. A term overrides it if it has to prepare for a batch."""
        return self.share_out(pairs, weight, self.cost)

    cdef int share_out(self, Pairs pairs, double weight, int64_t cost) except -1 nogil:
        """`add_gains`, on as many threads as the work repays."""
        if pairs.count * cost <= _GRAIN:
            return self.add_gains(pairs, weight)
        with gil:
            return _split(self, pairs, weight, cost)

    # The rest is `driving.HostState`.

    def ask(self, const int64_t[::1] lanes, const int64_t[::1] items):
        result = np.zeros(len(items))
        cdef double[::1] gains = result
        if len(items):
            with nogil:
                self.compute(Pairs(&lanes[0], &items[0], &gains[0], items.shape[0]), 1)
        return result

    def extend(self, lanes, sets, bint record=True):
        result = np.zeros(sets.shape)
        cdef const int64_t[::1] own_lanes = lanes
        cdef const int64_t[:, :] table = sets
        cdef double[:, ::1] gains = result
        cdef int64_t[:, ::1] asked = np.empty((3, len(lanes) + 1), np.int64)  # lanes, items, and rows of the table
        cdef double[::1] answers = np.empty(len(lanes) + 1)
        cdef int64_t step, row, pair, count
        with nogil:
            for step in range(table.shape[1]):
                count = 0
                for row in range(table.shape[0]):
                    asked[0, count] = own_lanes[row]
                    asked[1, count] = table[row, step]
                    asked[2, count] = row
                    answers[count] = 0
                    count += table[row, step] >= 0
                if record and count:
                    self.compute(Pairs(&asked[0, 0], &asked[1, 0], &answers[0], count), 1)
                for pair in range(count):
                    gains[asked[2, pair], step] = answers[pair]
                    self.add(asked[0, pair], asked[1, pair])
        return result

    def fork(self, children, int64_t parent):
        for child in children.tolist():
            self.copy(child, parent)


cdef int _split(Gains state, Pairs pairs, double weight, int64_t cost) except -1:
    def work(int64_t start, int64_t stop):
        with nogil:
            state.add_gains(Pairs(pairs.lanes + start, pairs.items + start, pairs.gains + start, stop - start), weight)

    threads.split(work, pairs.count, cost)
    return 0


cdef class SummedGains(Gains):
    """A weighted sum."""

    cdef tuple parts
    cdef double[::1] weights

    def __init__(self, weights, parts):
        self.parts = tuple(parts)
        self.weights = np.array(weights, float)
        for part in parts:
            self.cost += part.cost
            self.least_batch = max(self.least_batch, part.least_batch)
            self.calls_back |= part.calls_back

    cdef int compute(self, Pairs pairs, double weight) except -1 nogil:
        cdef int64_t part
        for part in range(self.weights.shape[0]):
            (<Gains>element(<PyObject*>self.parts, part)).compute(pairs, weight * self.weights[part])
        return 0

    cdef int add(self, int64_t lane, int64_t item) except -1 nogil:
        cdef int64_t part
        for part in range(self.weights.shape[0]):
            (<Gains>element(<PyObject*>self.parts, part)).add(lane, item)
        return 0

    cdef int copy(self, int64_t child, int64_t parent) except -1 nogil:
        cdef int64_t part
        for part in range(self.weights.shape[0]):
            (<Gains>element(<PyObject*>self.parts, part)).copy(child, parent)
        return 0

    cdef void retire_before(self, int64_t lane) noexcept nogil:
        cdef int64_t part
        for part in range(self.weights.shape[0]):
            (<Gains>element(<PyObject*>self.parts, part)).retire_before(lane)


cdef class DelegatedGains(Gains):
    """For a term that has no compiled form: a `driving.Driver` does the work in tensors."""

    cdef object driver

    def __init__(self, driver, int64_t cost, int64_t least_batch):
        self.driver = driver
        self.calls_back = True
        self.cost = cost
        self.least_batch = least_batch

    cdef int compute(self, Pairs pairs, double weight) except -1 nogil:
        with gil:
            lanes = np.array(<const int64_t[:pairs.count]>pairs.lanes)
            items = np.array(<const int64_t[:pairs.count]>pairs.items)
            np.asarray(<double[:pairs.count]>pairs.gains)[:] += weight * self.driver.ask(lanes, items)
        return 0

    cdef int add(self, int64_t lane, int64_t item) except -1 nogil:
        with gil:
            self.driver.add_later(lane, item)
        return 0

    cdef int copy(self, int64_t child, int64_t parent) except -1 nogil:
        with gil:
            self.driver.copy_later(child, parent)
        return 0
