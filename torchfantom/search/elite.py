"""The best sets that the search has been shown or has found."""

import math
from typing import NamedTuple

import numpy as np
import torch

from torchfantom.engine.problem import Pool

_KEPT = 8
_NOISE = 1e-9  # of a typical item's worth: the least difference that is not the kernels' rounding
_ROUNDINGS = 4  # in prices that come from tensor code in the objective's own precision
_UPPER_QUARTILE = 0.75


class Found(NamedTuple):
    items: np.ndarray  # beyond the base, ascending
    value: float


class Elite:
    """All are feasible and distinct. The first is the best, and among equals the smallest."""

    def __init__(self, pool: Pool) -> None:
        self.pool = pool
        self.sets: list[Found] = []
        self.typical_gain = typical(pool.gains) or 1.0  # what an item adds to a good set, once the search has seen one
        self.offer(pool.problem.completion)

    @property
    def best(self) -> Found:
        return self.sets[0]

    @property
    def slack(self) -> float:
        """A difference in value up to this is only rounding."""
        return max(_NOISE, _ROUNDINGS * torch.finfo(self.pool.problem.term.dtype).eps) * self.typical_gain

    @property
    def scale(self) -> float:
        """What the best set's items add to it, if each is typical: a scale that no constant or outlier moves."""
        return self.typical_gain * max(len(self.best.items), 1)

    def items(self) -> np.ndarray:
        """Those of any of the sets, ascending."""
        return np.unique(np.concatenate([found.items for found in self.sets]))

    def offer(self, *parts: np.ndarray) -> float:
        """Take in a set that keeps the hard rules. Return its value, or −∞ if it is infeasible."""
        items, problem = np.sort(np.concatenate(parts)), self.pool.problem
        for known in self.sets:
            if np.array_equal(known.items, items):
                return known.value
        whole = np.sort(np.concatenate([self.pool.base.items, items]))
        if any(rule.is_soft and rule.violation(whole) for rule in self.pool.rules):  # a walk sums in its own order
            return -math.inf
        found = Found(items, problem.term.value(whole))
        problem.meter.effort.evaluate(problem.term.costs, len(whole))
        self.sets = sorted([*self.sets, found], key=lambda known: (-known.value, len(known.items)))[:_KEPT]
        return found.value


def typical(numbers: np.ndarray) -> float:
    """The median size of those that are finite and not 0 but for rounding, or else 0."""
    sizes = np.sort(np.abs(numbers[np.isfinite(numbers)]))
    if len(sizes):
        sizes = sizes[sizes > _NOISE * sizes[int(_UPPER_QUARTILE * len(sizes))]]
    return float(sizes[len(sizes) // 2]) if len(sizes) else 0.0
