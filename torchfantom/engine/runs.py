"""What both engines are asked to do."""

from typing import NamedTuple

FREE = 1e-200  # the cost at which free items are ranked: ahead of all others, and by gain among themselves


class Scoring(NamedTuple):
    """Items are ranked by gain / cost^exponent − price · cost."""

    exponent: float
    price: float


class Run(NamedTuple):
    """One greedy run. It adds the feasible item of highest score among those with gain > 0 and gain ≥ threshold · cost.

    The score is gain / cost^exponent − price · cost. Runs that differ only in `threshold` share a lane until they part.
    When no such item is left and a minimum is not met, it goes on by gain alone, among the items that are needed.
    """

    exponent: float = 0.0
    price: float = 0.0
    script: tuple[int, ...] = ()  # items that are added first, in this order, where they fit and gain or are needed
    banned: frozenset[int] = frozenset()
    threshold: float = 0.0

    @property
    def scoring(self) -> Scoring:
        return Scoring(self.exponent, self.price)

    @property
    def kind(self) -> tuple[float, float, tuple[int, ...], frozenset[int]]:
        """All but the threshold: runs of one kind can share a lane."""
        return self.exponent, self.price, self.script, self.banned
