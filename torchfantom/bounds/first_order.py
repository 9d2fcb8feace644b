"""Linear programs that are too large for the simplex method, by primal-dual gradient steps.

This is Chambolle and Pock's method with their diagonal step sizes. A step takes two sparse products, so its work is
known, and any multipliers that it reaches prove a bound. Each row is weighted by a guess at its multiplier, so that
shares and multipliers both move in proportion to their own size, however unequal the slopes and the costs are.
"""

import numpy as np
import scipy.sparse as sp

from torchfantom.runtime.highs import Answer
from torchfantom.runtime.meter import Meter

_STEPS_PER_LOOK = 10
_CALLS_PER_LOOK = 10
_MOST_LOOKS = 100
_TOLERANCE = 1e-4  # of the bound, between it and a fractional set that nearly fits
_OF_DENSITY, _OF_LATEST = 0.3, 3.0  # in the weight of a row: its worth for each unit of use, and its latest multiplier
_TINY = 1e-12


def worth_of(duals: np.ndarray, room: np.ndarray, needs: np.ndarray | float) -> float:
    """The most that the rows can be worth: a positive multiplier prices a row's room, and a negative one its need."""
    return float((duals * np.where(duals > 0, room, needs)).sum())


class FirstOrder:
    """Maximize `slopes · x` with `needs <= matrix @ x <= room` and x in [0, 1], for a matrix with no negative entry."""

    def __init__(self, matrix: sp.csc_array, room: np.ndarray, meter: Meter, needs: np.ndarray | float = 0.0) -> None:
        self.needs = needs
        self.matrix, self.by_item, self.room, self.meter = matrix.tocsr(), matrix.T, room, meter
        self.members = self.matrix.sign()  # [rows, items]
        self.full_use = np.maximum(matrix.sum(1), _TINY)  # [rows]
        self.shares, self.duals = np.zeros(matrix.shape[1]), np.zeros(len(room))

    def relax(self, slopes: np.ndarray, allowance: float) -> Answer:
        effort, step_entries = self.meter.effort, self.matrix.nnz + 2 * sum(self.matrix.shape)
        stop, lowest, best = effort.spent + allowance, np.inf, self.duals
        density = (self.members @ np.abs(slopes) + _TINY) / self.full_use
        for _ in range(_MOST_LOOKS):
            weights = _OF_DENSITY * density + _OF_LATEST * np.abs(self.duals)
            share_step, dual_step = 1 / np.maximum(self.by_item @ weights, _TINY), weights / self.full_use
            for _ in range(_STEPS_PER_LOOK):
                self._step(slopes, share_step, dual_step)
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

    def _step(self, slopes: np.ndarray, share_step: np.ndarray, dual_step: np.ndarray) -> None:
        shares = (self.shares + share_step * (slopes - self.by_item @ self.duals)).clip(0, 1)
        ahead = 2 * shares - self.shares
        pushed = self.duals + dual_step * (self.matrix @ ahead)
        over, under = pushed - dual_step * self.room, pushed - dual_step * self.needs
        self.duals = np.maximum(over, 0) + np.minimum(under, 0) * np.greater(self.needs, 0)
        self.shares = shares
