"""The Lagrangian cut of facility location.

For any levels u ≥ 0, max_{j∈T} s_ij ≤ u_i + Σ_{j∈T} (s_ij − u_i)₊. So the slopes are the gains kernel again, with
the levels in place of the coverage, and subgradient steps look for the levels that give the lowest bound.
"""

import numpy as np
import torch

from torchfantom.bounds.cuts import Cuts
from torchfantom.engine.problem import Path, Pool
from torchfantom.objectives.coverage import Coverage
from torchfantom.runtime.device import upload

_MEMORY = 0.7  # the share of the last direction in the next, which damps zigzags


class Levels:
    def __init__(self, pool: Pool, weight: float, term: Coverage, best: Path) -> None:
        self.pool, self.weight, self.term = pool, weight, term
        self.rounding = term._rounding(0)
        self.floor = term.cover(pool.base.items)  # [targets]; above it, the base's items add nothing
        self.levels = torch.maximum(torch.lerp(term.runner_up(best.items), term.cover(best.items), 0.7), self.floor)
        self.direction = torch.zeros_like(self.levels)

    def cuts(self) -> Cuts:
        return self.cuts_for(self.pool.items)

    def cuts_for(self, items: np.ndarray) -> Cuts:
        problem, slopes = self.pool.problem, np.empty((1, len(items)))
        for chunk in problem.in_strides("bound", len(items)):
            slopes[0, chunk] = self.term.excess(self.levels, upload(items[chunk], self.term.device))
            problem.spend(len(items[chunk]), self.term)
        offset = self.term.weighted_sum(self.levels) + self.rounding.once
        return Cuts(np.array([self.weight * offset]), self.weight * (1 + self.rounding.relative) * slopes)

    def aim(self, items: np.ndarray, shares: np.ndarray) -> float:
        """Point downhill from this fractional set, and return the squared length of the direction."""
        device = self.term.device
        counts = self.term._matrix.count_above(
            self.levels, upload(items, device), upload(shares, device).to(self.term.dtype)
        )
        self.pool.problem.spend(2 * len(items), self.term)
        self.direction.lerp_(counts.sub_(1), 1 - _MEMORY)
        self.direction.masked_fill_((self.direction < 0) & (self.levels <= self.floor), 0)
        return self.weight * self.term.weighted_sum(self.direction.square())

    def step(self, length: float) -> None:
        self.levels = torch.maximum(self.levels.add(self.direction, alpha=length), self.floor)
