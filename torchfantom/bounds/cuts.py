"""Modular functions that lie above one term of the objective: f(base ∪ T) ≤ offset + Σ_{j∈T} slope_j for all T.

Every computed number in a cut is moved to the safe side by the worst error that it can have.
"""

from typing import NamedTuple

import numpy as np
import torch

from torchfantom.engine.problem import Path, Pool
from torchfantom.objectives.base import Objective, Rounding
from torchfantom.objectives.modular import Modular
from torchfantom.objectives.redundancy import FactorisedRedundancy
from torchfantom.objectives.state import replay

_PREFIXES = 4
_TANGENTS = 6
_USER_NOISE = 32 * torch.finfo(torch.float32).eps  # of the largest value in sight, for each gain of the user's own code


class Cuts(NamedTuple):
    offsets: np.ndarray  # [cuts]
    slopes: np.ndarray  # [cuts, pool]


class TermCuts:
    """The cuts that hold for any submodular function: by single items, and Nemhauser and Wolsey's around a set."""

    def __init__(self, pool: Pool, weight: float, term: Objective, best: Path) -> None:
        self.pool, self.weight, self.term = pool, weight, term
        self.state, self.held, self.held_gains = term.start(1), 0, np.empty(0)
        self.noise = _USER_NOISE * max(abs(term._empty), abs(term._value(best.items))) if self._unknown else 0.0
        fixed = len(pool.base.items)
        self.singles = self._extend(best.items[:fixed])
        self.noise = max(self.noise, _USER_NOISE * np.abs(self.singles).max(initial=0))
        self.fixed = [self._cut(self.singles, 0)]
        self.tangents: list[tuple[float, np.ndarray]] = []
        if not isinstance(term, Modular) and len(best.items) > fixed:
            self._add_around(best.items, fixed)

    def cuts(self) -> Cuts:
        usable = [cut for cut in self.fixed + self.tangents if np.isfinite(np.append(cut[1], cut[0])).all()]
        offsets, slopes = np.array([cut[0] for cut in usable]), np.array([cut[1] for cut in usable])
        return Cuts(self.weight * offsets, self.weight * slopes)

    @property
    def moves(self) -> bool:
        return isinstance(self.term, FactorisedRedundancy)

    def follow(self, shares: np.ndarray) -> None:
        """Add a cut that is tight at this fractional set: −‖z‖² ≤ ‖v‖² − 2 v·z for any v, where z sums the features."""
        if not isinstance(self.term, FactorisedRedundancy):
            return
        pool, support = self.pool, shares.nonzero()[0]
        fixed = pool.base.items
        square, products = self.term.tangent(
            np.r_[fixed, pool.items[support]], np.r_[np.ones(len(fixed)), shares[support]], np.r_[fixed, pool.items]
        )
        own, products = products[: len(fixed)].sum(), products[len(fixed) :]
        pool.problem.spend(len(pool.items), self.term)
        size, rounding = len(pool.base.items) + pool.most, self._rounding(0)
        low = 2 * (1 - rounding.relative)  # all products are at least 0
        offset = square * (1 + rounding.relative) - low * own + size * size * rounding.each
        self.tangents = [*self.tangents[1 - _TANGENTS :], (offset, -low * products)]

    def _add_around(self, items: np.ndarray, fixed: int) -> None:
        term, added = self.term, items[fixed:]
        place = np.searchsorted(self.pool.items, added)
        least = np.zeros(len(added)) if term._monotone else self._lower(term._least_gains(added), term.n)
        if np.isfinite(least).all():
            # Items outside S add at most their gain over S, and leaving one out of S loses at least its least gain.
            for count in np.unique(np.linspace(0, len(added), _PREFIXES + 1).astype(int)[1:]):
                gains = self._extend(items[: fixed + count])
                self.fixed.append(self._cut(gains, self.held, place[:count], least[:count]))
        if not term._monotone:
            # Items outside S add at most their worth alone, and leaving one out of S loses what it adds to the rest.
            self._extend(items, sweep=False)
            losses = self._lower(term._losses(items)[fixed:], len(items))
            self.fixed.append(self._cut(self.singles, fixed, place, losses))

    def _extend(self, items: np.ndarray, *, sweep: bool = True) -> np.ndarray:
        """Bring the state to the set `items`, and return the pool's gains over it: 0 for its own items."""
        pool, gains = self.pool, np.zeros(len(self.pool.items))
        added = replay(self.state, [items[self.held :]], self.term.device)[0]
        self.held, self.held_gains = len(items), np.concatenate([self.held_gains, added])
        if sweep:
            outside = ~np.isin(pool.items, items)
            gains[outside] = pool.problem.sweep(self.state, pool.items[outside], self.term, empty=not len(items))
        return gains

    def _cut(
        self, gains: np.ndarray, size: int, place: np.ndarray | None = None, losses: np.ndarray | None = None
    ) -> tuple[float, np.ndarray]:
        """The cut at the state's set, from `gains` over `size` items and lower bounds on its own items' `losses`."""
        once = self._rounding(len(self.pool.base.items) + self.pool.most).once
        offset = self.term._empty + (self.held_gains + self._error(self.held_gains, self.held)).sum() + once
        slopes = gains + self._error(gains, max(size, len(self.pool.base.items)))
        if losses is not None:
            slopes[place] = losses
            offset -= losses.sum()
        return offset, slopes

    def _lower(self, gains: np.ndarray, size: int) -> np.ndarray:
        return gains - self._error(gains, size) if np.isfinite(gains).all() else gains

    def _error(self, gains: np.ndarray, size: int) -> np.ndarray:
        rounding = self._rounding(size)
        return rounding.relative * np.abs(gains) + rounding.each

    def _rounding(self, size: int) -> Rounding:
        return self.term._rounding(size) or Rounding(0.0, each=self.noise)

    @property
    def _unknown(self) -> bool:
        return self.term._rounding(0) is None


def bound_of_base(pool: Pool) -> float:
    """The value of the pool's base, raised by the worst error that computing it can have."""
    objective = pool.problem.objective
    if not len(pool.base.items):
        return objective._empty
    return sum(weight * TermCuts(pool, weight, term, pool.base).fixed[0][0] for weight, term in objective._terms())
