"""The compiled form of `Term.exchange`: it keeps a state from move to move, for one set that starts empty.

Items are those of a core, numbered from 0. Each method adds the work that it does to `subset.steps`.
"""


cdef class Moves:
    cdef double gain(self, int64_t item) noexcept nogil:
        """f(S + item) − f(S)."""
        return 0

    cdef double loss(self, int64_t member) noexcept nogil:
        """f(S) − f(S − member)."""
        return 0

    cdef double probe(self, int64_t item) noexcept nogil:
        """Like `gain`. It also nominates the members that the item would best replace, if that is cheap to see."""
        return self.gain(item)

    cdef void add_swaps(self, int64_t item, double weight, double* changes) noexcept nogil:
        """After `probe`: add weight · (f(S − rival + item) − f(S)) to the change of each of the subset's rivals."""

    cdef void add(self, int64_t item) noexcept nogil:
        """The subset is still as it was before, and so it is for `drop`."""

    cdef void drop(self, int64_t member) noexcept nogil:
        pass
