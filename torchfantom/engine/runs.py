"""What the engine is asked to do, and what comes of it."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from torchfantom.terms.driving import PADDING

FREE = 1e-200  # the cost at which free items are ranked: ahead of all others, and by gain among themselves


class Runs(NamedTuple):
    """Greedy runs. Each adds the feasible item of highest score among those with gain > 0 and gain ≥ threshold · cost.

    The score is gain / cost^exponent − price · cost. When no such item is left and a minimum is not met, a run goes on
    by gain alone, among the items that are needed.

    Runs that differ only in their threshold are of one kind. They stand side by side, with ascending thresholds, and
    so do the kinds of one problem.
    """

    problems: np.ndarray  # [kinds]
    exponents: np.ndarray  # [kinds]
    prices: np.ndarray  # [kinds]
    banned: np.ndarray  # [kinds, longest], padded
    scripts: np.ndarray  # likewise: items that are added first, in this order, where they fit and gain or are needed
    kinds: np.ndarray  # [runs]
    thresholds: np.ndarray  # [runs]

    @staticmethod
    def of(
        problems: int = 1,
        each: int = 1,
        *,
        exponents: np.ndarray | float = 0.0,
        prices: np.ndarray | float = 0.0,
        banned: np.ndarray | None = None,
        scripts: np.ndarray | None = None,
        thresholds: np.ndarray | None = None,
    ) -> "Runs":
        """So many kinds for `each` problem. Numbers broadcast to `[problems, each]`. Tables have a row a kind."""
        count = problems * each
        kinds, nothing = np.arange(count), np.empty((count, 0), np.int64)
        numbers = np.empty((2, problems, each))
        numbers[0], numbers[1] = exponents, prices
        return Runs(
            kinds // each,
            numbers[0].ravel(),
            numbers[1].ravel(),
            nothing if banned is None else banned,
            nothing if scripts is None else scripts,
            kinds if thresholds is None else kinds.repeat(thresholds.shape[1]),
            np.zeros(count) if thresholds is None else thresholds.ravel(),
        )

    def only(self, some: slice) -> "Runs":
        return self._replace(kinds=self.kinds[some], thresholds=self.thresholds[some])

    def without_their_sets(self, paths: "Paths", goes_on: np.ndarray) -> "Runs":
        """The runs whose path `goes_on`, with its items banned. Those that have shared a path are of one kind."""
        kept = goes_on[paths.of_run]
        own_paths, first, kinds = np.unique(paths.of_run[kept], return_index=True, return_inverse=True)
        before = self.kinds[kept][first]
        banned = np.hstack([self.banned[before], paths.items[own_paths]])
        scoring = self.exponents[before], self.prices[before]
        return Runs(self.problems[before], *scoring, banned, self.scripts[before], kinds, self.thresholds[kept])


class Paths(NamedTuple):
    """What runs have added to the base. Neighbouring runs of one kind that end alike share a path."""

    problems: np.ndarray  # [paths]
    items: np.ndarray  # [paths, most], in order of choice and padded
    gains: np.ndarray  # [paths, most], padded with 0
    is_short: np.ndarray  # [paths]: whether it misses a minimum
    of_run: np.ndarray  # [runs]: each one's path

    @staticmethod
    def empty(runs: Runs, most: int, *, is_short: bool) -> "Paths":
        kinds, of_run = np.unique(runs.kinds, return_inverse=True)
        shape = len(kinds), most
        return Paths(
            runs.problems[kinds], np.full(shape, PADDING), np.zeros(shape), np.full(len(kinds), is_short), of_run
        )

    @staticmethod
    def joined(parts: Sequence["Paths"]) -> "Paths":
        if len(parts) == 1:
            return parts[0]
        offsets = np.cumsum([0, *(len(part.problems) for part in parts)])
        most = max(part.items.shape[1] for part in parts)
        pairs = zip(parts, offsets, strict=False)
        renumbered = [part.widened(most)._replace(of_run=part.of_run + offset) for part, offset in pairs]
        return Paths(*map(np.concatenate, zip(*renumbered, strict=True)))

    @property
    def worth(self) -> np.ndarray:
        """`[paths]`: the sums of their gains, or −∞ for those that are short."""
        return np.where(self.is_short, -np.inf, self.gains.sum(1))

    def only(self, paths: np.ndarray) -> "Paths":
        """These paths, as if each had a run of its own."""
        return Paths._make([*(part[paths] for part in self[:-1]), np.arange(len(paths))])

    def best_of_each(self) -> "Paths":
        """One for each problem. Among equals it is the first."""
        order = np.lexsort((-self.worth, self.problems))
        return self.only(order[np.unique(self.problems[order], return_index=True)[1]])

    def widened(self, most: int) -> "Paths":
        count, width = self.items.shape
        if width == most:
            return self
        items, gains = np.full((count, most), PADDING), np.zeros((count, most))
        items[:, :width], gains[:, :width] = self.items, self.gains
        return self._replace(items=items, gains=gains)
