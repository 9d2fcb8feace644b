from libc.stdint cimport int64_t

from torchfantom.kernels._subset cimport Subset


cdef enum:
    HOPELESS = 1 << 20  # as a number of limits that block an item: no move is worth looking for


cdef class RuleMoves:
    cdef char padding[128]  # keeps the fields off cache lines that another thread writes to
    cdef Subset subset
    cdef readonly bint is_soft  # whether a walk may break it, for a penalty
    cdef readonly bint resists_drops  # whether dropping a member can break it
    cdef readonly int64_t priced_limits  # if it has any, chains are planned on it, and its `flip` ignores the subset

    cdef void flip(self, int64_t item, bint joins) noexcept nogil
    cdef void nominate(self, int64_t item) noexcept nogil

    cdef int64_t blocks(self, int64_t item, int64_t rival) noexcept nogil
    cdef int64_t blockers(
        self, int64_t item, const int64_t* leaving, int64_t count, int64_t* found, int64_t most
    ) noexcept nogil

    cdef double penalty(self, int64_t joins, int64_t leaves, bint* holds) noexcept nogil
    cdef void adapt(self, double step) noexcept nogil

    cdef double price(self, int64_t item) noexcept nogil
    cdef const double* usage_of_worst(self) noexcept nogil


cdef inline double adapted(double multiplier, bint is_broken, double rise, double fall, double least) noexcept nogil:
    """A limit that is broken gets dearer by a share, and any other cheaper, so that the walk stays near its edge."""
    cdef double most = 1e12 * least
    return min(multiplier * (1 + rise), most) if is_broken else max(multiplier / (1 + fall), least)


cdef inline double fall_of(double rise, int64_t limits, double broken) noexcept nogil:
    """The fall that leaves about `broken` of so many limits broken at a time, and none more than 30% of the time."""
    return rise * min(0.4, broken / limits)
