"""The tangent of a pairwise penalty.

Let P be positive semi-definite, with xᵀSx ≥ xᵀPx − bonus · x for every set x. Then, for any fractional set z,

    −xᵀSx ≤ zᵀPz − 2 (Pz) · x + bonus · x.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from torchfantom.terms.contract import Cuts, Domain, Family


class Form(NamedTuple):
    """Such a P, over the base and then the pool. Items are given by their positions there."""

    times: Callable[[np.ndarray, np.ndarray, np.ndarray], np.ndarray]  # from z's items and shares, Pz at other items
    bonus: np.ndarray  # [items]
    error: float  # the most by which rounding may move an entry of S or P, or a product with it


class Quadratic(Family[np.ndarray]):
    """The point is z."""

    cost = 1000

    def __init__(self, form: Form, domain: Domain) -> None:
        self.form = form
        self.fixed = len(domain.base)
        self.most = len(domain.base) + domain.most
        self.point = np.isin(domain.all_items, domain.best).astype(float)
        if domain.most == len(domain.items):  # with no limit, a graph's cut is relaxed best by half of each item
            self.point[self.fixed :] = 0.5
        self.columns = self.near = np.empty(0, np.int64)
        self.pull = np.zeros(len(self.point))  # Pz, for the `near` items

    def prove(self) -> Cuts:
        pull = self._times(self.point, np.arange(len(self.point)))
        size = self.point.sum()
        error = self.form.error
        offset, slopes = self._cut(pull, slice(self.fixed, None))
        each = error * (2 * size + self.most)
        return Cuts.one(offset + error * size * size + self.fixed * each, slopes + each)

    def focus(self, columns: np.ndarray) -> None:
        self.columns = self.fixed + columns
        self.near = np.union1d(self.columns, self.point.nonzero()[0])
        self.pull[self.near] = self._times(self.point, self.near)

    def estimate(self) -> Cuts:
        return Cuts.one(*self._cut(self.pull, self.columns))

    def follow(self, vertex: np.ndarray, rate: float) -> float:
        goal = np.zeros(len(self.point))
        goal[: self.fixed], goal[self.columns] = 1, vertex
        self.pull[self.near] += rate * (self._times(goal, self.near) - self.pull[self.near])
        self.point = self.point + rate * (goal - self.point)
        return 0.0

    def _times(self, shares: np.ndarray, others: np.ndarray) -> np.ndarray:
        support = shares.nonzero()[0]
        return self.form.times(support, shares[support], others)

    def _cut(self, pull: np.ndarray, columns: np.ndarray | slice) -> tuple[float, np.ndarray]:
        slopes = self.form.bonus - 2 * pull
        return float((self.point * pull).sum() + slopes[: self.fixed].sum()), slopes[columns]
