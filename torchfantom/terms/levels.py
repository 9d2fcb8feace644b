"""The Lagrangian cut of coverage.

For any levels u ≥ 0, max_{j∈T} s_ij ≤ u_i + Σ_{j∈T} (s_ij − u_i)₊. So the slopes are the gains kernel again, with
the levels in place of the coverage, and subgradient steps look for the levels that give the lowest bound.
"""

import numpy as np
import torch

from torchfantom.kernels.terms import EXCESS
from torchfantom.runtime.device import upload
from torchfantom.similarity.excerpts import above, largest
from torchfantom.similarity.matrix import Matrix
from torchfantom.similarity.sparse import Sparse
from torchfantom.terms.contract import Cuts, Ground, Rounding
from torchfantom.terms.rowwise import column_peaks, reduce_rows, weighted_sum
from torchfantom.terms.subgradient import Subgradient

_START = 0.7  # of the way from a good set's second best similarity to its best
_DEPTH = 5  # no level falls below the similarity of a good set's so-manieth best item
_LEAST_THINNING = 8  # how many times shorter the rows must get for it to pay to list their entries above the floor


class Levels(Subgradient):
    def __init__(self, matrix: Matrix, weights: torch.Tensor | None, rounding: Rounding, ground: Ground) -> None:
        self.matrix, self.weights, self.rounding, self.ground = matrix, weights, rounding, ground
        best = largest(matrix, ground.best, _DEPTH, ground.meter)
        floor = column_peaks(matrix, ground.base)  # above it, the base's items add nothing
        self.thins = len(ground.best) >= _LEAST_THINNING * _DEPTH and not isinstance(matrix, Sparse)
        floor = torch.maximum(floor, best[:, -1]) if self.thins else floor
        super().__init__(torch.lerp(best[:, 1], best[:, 0], _START), floor, torch.full_like(floor, torch.inf), weights)
        self.part, self.rows = matrix, ground.items  # the focus is these rows of that matrix

    def prove(self) -> Cuts:
        return self._cut(self.matrix, self.ground.items)

    def focus(self, columns: np.ndarray) -> None:
        self.part, self.rows = self.matrix, self.ground.items[columns]
        if self.thins:
            self.part = Sparse(above(self.matrix, self.rows, self.floor, self.ground.meter), self.matrix.device)
            self.rows = np.arange(len(columns))

    def estimate(self) -> Cuts:
        return self._cut(self.part, self.rows)

    def follow(self, vertex: np.ndarray, rate: float) -> float:
        part, support = self.part, vertex.nonzero()[0]
        shares = upload(vertex[support], part.device).to(part.dtype)
        counts = part.count_above(self.point, upload(self.rows[support], part.device), shares)
        self.ground.meter.effort.rows(2 * part.cost, len(support))
        self.ground.meter.effort.tensors(6, 4 * part.width)
        return self.steer(counts.sub_(1))

    def _cut(self, matrix: Matrix, rows: np.ndarray) -> Cuts:
        slopes = reduce_rows(matrix, EXCESS, self.point, rows, self.weights, self.ground.meter)
        offset = weighted_sum(self.point, self.weights)
        if self.weights is not None:  # they may have been rounded to the matrix's precision
            offset *= 1 + torch.finfo(matrix.dtype).eps
        return Cuts.one(offset + self.rounding.once, (1 + self.rounding.relative) * slopes)
