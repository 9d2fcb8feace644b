"""Gains that never change."""

from libc.stdint cimport int64_t

from torchfantom.terms._grow cimport Gains, Pairs


cdef class ScoreGains(Gains):
    cdef const double[::1] scores
    cdef const int64_t[::1] offsets  # [lanes]: where the scores of each one's problem start

    def __init__(self, scores, offsets):
        self.scores = scores
        self.offsets = offsets
        self.cost = self.least_batch = 1

    cdef int add_gains(self, Pairs pairs, double weight) except -1 nogil:
        cdef int64_t pair
        for pair in range(pairs.count):
            pairs.gains[pair] += weight * self.scores[self.offsets[pairs.lanes[pair]] + pairs.items[pair]]
        return 0
