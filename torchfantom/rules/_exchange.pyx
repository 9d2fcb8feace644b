"""The compiled form of `Rule.excess`: it keeps a state from move to move, for one set that starts empty.

A hard rule always holds. It says what blocks an item, so that a move can take that out. A soft rule may be broken,
for a penalty whose multipliers adapt. Items are those of a core, numbered from 0.
"""

LEAST_MULTIPLIER = 3e-3  # of a typical one, so that it can soon rise again


cdef class RuleMoves:
    cdef void flip(self, int64_t item, bint joins) noexcept nogil:
        """The subset is still as it was before."""

    cdef void nominate(self, int64_t item) noexcept nogil:
        """Nominate members that should make way for the item.

        A hard rule is asked if it blocks the item, and a soft one if nothing does.
        """

    # Hard rules

    cdef int64_t blocks(self, int64_t item, int64_t rival) noexcept nogil:
        """How many limits the item would break, in the place of the rival. That may be NONE."""
        return 0

    cdef int64_t blockers(
        self, int64_t item, const int64_t* leaving, int64_t count, int64_t* found, int64_t most
    ) noexcept nogil:
        """Take a limit that still blocks the item once these members leave, and list members that would free it.

        Return how many are listed, or 0 if there is no such limit.
        """
        return 0

    # Soft rules

    cdef double penalty(self, int64_t joins, int64_t leaves, bint* holds) noexcept nogil:
        """Once one item has joined and another has left. Either may be NONE. A broken rule clears `holds`."""
        return 0

    cdef void adapt(self, double step) noexcept nogil:
        """Change the multipliers by about this share."""

    def set_multipliers(self, double scale, int64_t size, duals, learned):
        """For sets of about `size` items that each add `scale`.

        `duals` are the relaxation's prices of the rule's rows, and `learned` an earlier walk's. Each may be None.
        """

    def duals(self):
        """What the multipliers have adapted to, if they are worth keeping for another walk."""

    # Soft rules with priced limits

    cdef double price(self, int64_t item) noexcept nogil:
        """Of what the item takes of the rule's limits, at their dual prices. It is 0 for NONE."""
        return 0

    cdef const double* usage_of_worst(self) noexcept nogil:
        """`[1 + items]`: what NONE and each item take of the limit whose penalty is highest."""
        return NULL
