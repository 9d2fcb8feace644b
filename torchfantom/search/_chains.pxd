cimport cython
from libc.stdint cimport int64_t

from torchfantom.kernels._subset cimport Subset
from torchfantom.rules._exchange cimport RuleMoves


cdef enum:
    LONGEST_CHAIN = 8


ctypedef struct Link:
    int64_t joins, leaves  # either may be NONE
    double change  # of the objective
    double merit  # but for the penalty of the rule that the chains relieve
    double reduced  # that merit, less what the move takes of the rule at its dual prices


@cython.final
cdef class Chains:
    cdef char padding[128]  # keeps the fields off cache lines that another thread writes to
    cdef Subset subset
    cdef RuleMoves rule  # that the chains relieve
    cdef tuple others  # the other soft rules
    cdef int64_t other_count
    cdef Link best  # of the item that is being visited
    cdef Link[::1] links  # [items]: the first `count` are listed
    cdef int64_t count
    cdef int64_t[::1] places  # [items]: the position of each one's link, or NONE
    cdef int64_t[::1] moved  # [1 + items]: `plans` for the items of the current plan
    cdef int64_t plans
    cdef int64_t[::1] reliefs  # scratch, for positions of links
    cdef Link[LONGEST_CHAIN] planned

    cdef void consider(self, Link link, double temperature) noexcept nogil
    cdef void list_best(self, int64_t item) noexcept nogil
    cdef void reprice(self, int64_t item) noexcept nogil
    cdef int64_t plan(self, double bonus, double temperature, double to_record) noexcept nogil
    cdef void _unlist(self, int64_t item) noexcept nogil
    cdef bint _is_current(self, const Link* link) noexcept nogil
    cdef void _flip(self, const Link* link, bint forwards) noexcept nogil
    cdef const Link* _best_relief(self, double least_reduced, double to_record) noexcept nogil
