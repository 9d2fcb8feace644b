"""The Lagrangian cut of coverage.

For any levels u ≥ 0, max_{j∈T} s_ij ≤ u_i + Σ_{j∈T} (s_ij − u_i)₊. So the slopes are the gains kernel again, with
the levels in place of the coverage, and subgradient steps look for the levels that give the lowest bound.
"""

from typing import TYPE_CHECKING

import numpy as np
import torch

from torchfantom.runtime.device import upload
from torchfantom.terms.contract import Cuts, Family, Ground

if TYPE_CHECKING:
    from torchfantom.terms.coverage import Coverage

_MEMORY = 0.7  # the share of the last direction in the next, which damps zigzags
_START = 0.7  # of the way from a good set's second best similarity to its best


class Levels(Family[torch.Tensor]):
    def __init__(self, term: "Coverage", ground: Ground) -> None:
        self.term, self.ground, self.items = term, ground, ground.items
        self.floor = term.cover(ground.base)  # [targets]; above it, the base's items add nothing
        best, second, _ = term.leaders(ground.best)
        self.point = torch.maximum(torch.lerp(second, best, _START), self.floor)
        self.direction = torch.zeros_like(self.point)

    def prove(self) -> Cuts:
        return self._cut(self.ground.items)

    def focus(self, columns: np.ndarray) -> None:
        self.items = self.ground.items[columns]

    def estimate(self) -> Cuts:
        return self._cut(self.items)

    def follow(self, vertex: np.ndarray, rate: float) -> float:
        term, support = self.term, vertex.nonzero()[0]
        shares = upload(vertex[support], term.device).to(term.dtype)
        counts = term.matrix.count_above(self.point, upload(self.items[support], term.device), shares)
        self.ground.meter.effort.gains(term.costs, 2 * len(support))
        self.direction.lerp_(counts.sub_(1), 1 - _MEMORY)
        self.direction.masked_fill_((self.direction < 0) & (self.point <= self.floor), 0)
        return term.weighted_sum(self.direction.square())

    def step(self, length: float) -> None:
        self.point = torch.maximum(self.point.add(self.direction, alpha=length), self.floor)

    def _cut(self, items: np.ndarray) -> Cuts:
        term, meter, slopes = self.term, self.ground.meter, np.empty(len(items))
        for chunk in meter.in_strides("bound", len(items), term.costs.stride(term.device)):
            slopes[chunk] = term.excess(self.point, upload(items[chunk], term.device))
            meter.effort.gains(term.costs, len(items[chunk]))
        rounding = term.rounding(0)
        return Cuts.one(term.weighted_sum(self.point) + rounding.once, (1 + rounding.relative) * slopes)
