"""Linear programs that are too large for the simplex method, by primal-dual gradient steps.

This is Chambolle and Pock's method with their diagonal step sizes, reflected and anchored as in Halpern's iteration,
and restarted at every look at the bound. A step takes two sparse products, so its work is known, and any multipliers
that it reaches prove a bound. Rows and items are weighted by a guess at their multipliers and shares, so that each of
those moves in proportion to its own size, however unequal the slopes and the costs are.
"""

import numpy as np
import scipy.sparse as sp

from torchfantom.runtime.highs import Answer
from torchfantom.runtime.meter import Meter

_STEPS_PER_LOOK = 20
_CALLS_PER_LOOK = 10
_PRODUCT_ENTRY = 0.35  # the work of a step for an entry of the matrix, beside that for a row or an item
_MOST_LOOKS = 100
_TOLERANCE = 1e-4  # of the bound, between it and a fractional set that nearly fits
_OF_DENSITY, _OF_LATEST = 0.05, 0.5  # in a row's weight: its worth for each unit of use, and its latest multiplier
_OF_MEAN, _LEAST_MEAN = 0.5, 1e-3  # in an item's weight, beside its latest share
_TINY = 1e-12


def worth_of(duals: np.ndarray, room: np.ndarray, needs: np.ndarray | float) -> float:
    """The most that the rows can be worth: a positive multiplier prices a row's room, and a negative one its need."""
    return float((duals * np.where(duals > 0, room, needs)).sum())


def scale_of(slopes: np.ndarray) -> float:
    """The solvers are given slopes over this, since their tolerances suit numbers up to 1."""
    return np.abs(slopes).max(initial=0) or 1.0


class FirstOrder:
    """Maximize `slopes · x` with `needs <= matrix @ x <= room` and x in [0, 1], for a matrix with no negative entry.

    It goes on from its `shares` and `duals`.
    """

    def __init__(self, matrix: sp.sparray, room: np.ndarray, meter: Meter, needs: np.ndarray | float = 0.0) -> None:
        self.needs = needs
        self.least = np.where(np.greater(needs, 0), needs, -np.inf)
        self.matrix = matrix.tocsr()
        self.by_item = matrix.T.tocsr()
        self.room = room
        self.meter = meter
        self.members = self.matrix.sign()  # [rows, items]
        sharers = self.members @ np.diff(self.by_item.indptr) / np.maximum(np.diff(self.matrix.indptr), 1)
        # [rows]: the use by all items, times the mean number of rows that share an item's worth
        self.spread = np.maximum(matrix.sum(1) * sharers, _TINY)
        self.shares, self.duals = np.zeros(matrix.shape[1]), np.zeros(len(room))

    def relax(self, slopes: np.ndarray, allowance: float, looks: int = _MOST_LOOKS) -> Answer:
        effort, step_entries = self.meter.effort, _PRODUCT_ENTRY * self.matrix.nnz + sum(self.matrix.shape)
        stop = effort.spent + allowance
        lowest = np.inf
        best = self.duals
        density = (self.members @ np.abs(slopes) + _TINY) / self.spread
        for _ in range(looks):
            self._take_steps(slopes, _OF_DENSITY * density + _OF_LATEST * np.abs(self.duals))
            effort.tensors(calls=_CALLS_PER_LOOK, entries=_STEPS_PER_LOOK * step_entries)
            reduced = slopes - self.by_item @ self.duals
            bound = worth_of(self.duals, self.room, self.needs) + np.maximum(reduced, 0).sum()
            if bound < lowest:
                lowest, best = bound, self.duals
            used = self.matrix @ self.shares
            excess = np.abs(self.duals * (used - used.clip(self.needs, self.room))).sum()
            if abs(lowest - slopes @ self.shares) + excess <= _TOLERANCE * abs(lowest):
                return Answer(self.shares, best, True)
            if effort.spent > stop or self.meter.expired:
                break
        return Answer(self.shares, best, False)

    def _take_steps(self, slopes: np.ndarray, row_weights: np.ndarray) -> None:
        item_weights = self.shares + _OF_MEAN * max(self.shares.mean(), _LEAST_MEAN)
        share_step = item_weights / np.maximum(self.by_item @ row_weights, _TINY)
        dual_step = row_weights / np.maximum(self.matrix @ item_weights, _TINY)
        least, most = dual_step * self.least, dual_step * self.room
        shares = first_shares = self.shares
        duals = first_duals = self.duals
        for step in range(_STEPS_PER_LOOK):
            self.shares = (shares + share_step * (slopes - self.by_item @ duals)).clip(0, 1)
            reflected = 2 * self.shares - shares
            pushed = duals + dual_step * (self.matrix @ reflected)
            self.duals = pushed - np.minimum(np.maximum(pushed, least), most)
            pull = 1 / (step + 2)  # towards the first point
            shares = reflected + pull * (first_shares - reflected)
            duals = (1 - pull) * (2 * self.duals - duals) + pull * first_duals
