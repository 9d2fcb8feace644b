"""Which of several near-copies stands for the rest."""

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import value_indices

from torchfantom.cli.likeness import NearCopies
from torchfantom.cli.quality import best_shot
from torchfantom.cli.sources import Source


@dataclass(frozen=True)
class Merger:
    """Counts near-copies as one item, and finds the row that stands for them."""

    source: Source
    included: np.ndarray  # [items], bool
    allowed: np.ndarray  # [items], bool: what may be chosen
    costs: np.ndarray | None  # [items]
    device: str

    def keepers(self, rows: np.ndarray, tests: list[NearCopies]) -> np.ndarray:
        """`[items]`: for each of `rows`, the best of its near-copies, and for any other row itself.

        The best rows of two sets may be near-copies in turn, so those are merged until no more are.
        """
        keeper = np.arange(len(self.source))
        while len(kept := rows[keeper[rows] == rows]):
            for test in tests:
                left = kept[keeper[kept] == kept]
                for copies in _sets(left, test.leaders(left, self.included[left], self.device)):
                    keeper[copies[~self.included[copies]]] = self.best(copies)
                keeper = keeper[keeper]
            if (keeper[kept] == kept).all() or not self.source.has_pictures:
                break
        return keeper

    def best(self, copies: np.ndarray) -> int:
        """An included row, or else the best that may be chosen: by the picture, or else the cheapest and first."""
        for preferred in (self.allowed, self.included):
            copies = copies[preferred[copies]] if preferred[copies].any() else copies
        source = self.source
        if not source.has_pictures:
            return copies[0 if self.costs is None else self.costs[copies].argmin()]
        sizes = [0 if source.files is None else (source.path / source.files[row]).stat().st_size for row in copies]
        return copies[best_shot([source.quality(row) for row in copies], sizes)]

    def share_out(self, keeper: np.ndarray, least: int) -> None:
        """Let a category that is short of `least` items stand for near-copies that another category can spare."""
        labels = np.asarray(self.source.labels)
        rows = np.flatnonzero(self.allowed)
        counts = np.bincount(labels[rows[keeper[rows] == rows]], minlength=len(self.source.categories))
        for row in rows[(counts[labels[rows]] < least) & (keeper[rows] != rows)]:
            own = labels[row]
            other = labels[keeper[row]]
            if counts[own] < least < counts[other] and not self.included[keeper[row]]:
                copies = np.flatnonzero(keeper == keeper[row])
                keeper[copies] = self.best(copies[labels[copies] == own])
                counts[[own, other]] += 1, -1


def _sets(rows: np.ndarray, leaders: np.ndarray) -> list[np.ndarray]:
    """The rows of each leader that has several."""
    shared = np.where(np.bincount(leaders)[leaders] > 1, leaders, -1)
    return [rows[places] for places in value_indices(shared, ignore_value=-1).values()]
