cimport cython
from cpython.object cimport PyObject
from libc.stdint cimport int64_t, uint8_t

from torchfantom.kernels._subset cimport NONE, Subset
from torchfantom.kernels._vector cimport element
from torchfantom.rules._exchange cimport RuleMoves
from torchfantom.terms._exchange cimport Moves


cdef enum:
    NEWCOMERS = 32  # that are remembered
    STEPS_PER_TERM = 2


@cython.final
cdef class Position:
    cdef char padding[128]  # keeps the fields off cache lines that another thread writes to
    cdef Subset subset
    # The objective is the sum of the scores and of the weighted terms.
    cdef const double[::1] scores, weights
    cdef tuple terms
    cdef double value  # less that of the first set
    cdef readonly double record  # the best value of a feasible set so far
    cdef readonly uint8_t[::1] best  # [items]: that set
    cdef int64_t[::1] journal  # [items]: the items flipped since then, unless they are more
    cdef int64_t journaled
    # The rules, the hard ones first.
    cdef tuple rules
    cdef int64_t hard_rules, all_rules, most
    cdef double penalty  # of the soft ones
    cdef int64_t[NEWCOMERS] newcomers  # the items that joined last, in a ring
    cdef int64_t joined  # how many have
    cdef readonly int64_t quiet  # visits since the last flip

    cdef void flip(self, int64_t item) noexcept nogil
    cdef void priced_flip(self, int64_t item) noexcept nogil
    cdef void arrive(self) noexcept nogil

    cdef inline PyObject* rule(self, int64_t number) noexcept nogil:
        return element(<PyObject*>self.rules, number)

    cdef inline PyObject* term(self, int64_t number) noexcept nogil:
        return element(<PyObject*>self.terms, number)

    cdef inline double gain(self, int64_t item, bint probes) noexcept nogil:
        """A probe also has the terms nominate rivals."""
        cdef double total = self.scores[item]
        cdef int64_t term
        for term in range(self.weights.shape[0]):
            if probes:
                total += self.weights[term] * (<Moves>self.term(term)).probe(item)
            else:
                total += self.weights[term] * (<Moves>self.term(term)).gain(item)
        self.subset.steps += STEPS_PER_TERM * self.weights.shape[0]
        return total

    cdef inline double loss(self, int64_t member) noexcept nogil:
        cdef double total = self.scores[member]
        cdef int64_t term
        for term in range(self.weights.shape[0]):
            total += self.weights[term] * (<Moves>self.term(term)).loss(member)
        self.subset.steps += STEPS_PER_TERM * self.weights.shape[0]
        return total

    cdef inline int64_t blocks(self, int64_t item, int64_t rival) noexcept nogil:
        """How many hard limits keep the item out, once the rival has left."""
        cdef int64_t rule, blocks = 0
        for rule in range(self.hard_rules):
            blocks += (<RuleMoves>self.rule(rule)).blocks(item, rival)
        return blocks

    cdef inline bint allows(self, int64_t joins, int64_t leaves) noexcept nogil:
        if joins == NONE:
            return True
        return (leaves != NONE or self.subset.size < self.most) and not self.blocks(joins, leaves)

    cdef inline double penalty_after(self, int64_t joins, int64_t leaves, bint* holds) noexcept nogil:
        """`holds` is made false if a soft rule would be broken."""
        cdef double total = 0
        cdef int64_t rule
        for rule in range(self.hard_rules, self.all_rules):
            total += (<RuleMoves>self.rule(rule)).penalty(joins, leaves, holds)
        return total
