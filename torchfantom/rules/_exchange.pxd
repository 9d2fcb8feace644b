from libc.stdint cimport int64_t

from torchfantom.kernels._subset cimport Subset


cdef enum:
    HOPELESS = 1 << 20  # as a number of limits that block an item: no move is worth looking for


cdef class RuleMoves:
    cdef char padding[128]  # keeps the fields off cache lines that another thread writes to
    cdef Subset subset
    cdef readonly bint is_soft  # whether a walk may break it, for a penalty
    cdef readonly bint resists_drops  # whether dropping a member can break it

    cdef void flip(self, int64_t item, bint joins) noexcept nogil
    cdef void nominate(self, int64_t item) noexcept nogil

    cdef int64_t blocks(self, int64_t item, int64_t rival) noexcept nogil
    cdef int64_t blockers(
        self, int64_t item, const int64_t* leaving, int64_t count, int64_t* found, int64_t most
    ) noexcept nogil

    cdef double penalty(self, int64_t joins, int64_t leaves, bint* holds) noexcept nogil
    cdef void adapt(self, double step) noexcept nogil


cdef inline double adapted(double multiplier, bint is_broken, double step, double least) noexcept nogil:
    """A limit that is broken gets dearer, and any other cheaper, so that the walk stays near its edge."""
    cdef double fall = 0.4  # of the step by which it rises, so a limit that binds is broken some 30% of the time
    cdef double most = 1e12 * least
    return min(multiplier * (1 + step), most) if is_broken else max(multiplier / (1 + fall * step), least)
