"""The Lagrangian cut of coverage.

For any levels u from the floor up, max_{j∈T} s_ij ≤ u_i + Σ_{j∈T} (s_ij − u_i)₊. So the slopes are the gains kernel
again, with the levels in place of the coverage, and subgradient steps look for the levels that give the lowest bound.
"""

import numpy as np
import torch

from torchfantom.kernels.summands import EXCESS
from torchfantom.matrices.contract import Matrix
from torchfantom.matrices.sparse import Sparse
from torchfantom.runtime.device import upload
from torchfantom.terms.contract import Cuts, Domain, Rounding
from torchfantom.terms.rowsum.sums import reduce_rows, weighted_sum
from torchfantom.terms.subgradient import Subgradient

_START = 0.7  # of the way from a good set's second best similarity to its best
_LISTED_COST = 4  # of reading a listed entry, beside one of a dense row
_CACHED = 2**21  # entries; more come from memory at every step, and count twice
_LEAST_STRIDE = 0.05  # of the usual one
_DEPTH = 5  # no level falls below a target's fifth largest similarity to a good set
_LEAST_THINNING = 8  # how many times shorter the rows must get for it to pay to list their entries above the floor


class Levels(Subgradient):
    def __init__(
        self,
        matrix: Matrix,
        weights: torch.Tensor | None,
        rounding: Rounding,
        domain: Domain,
        share: float = 1.0,
        lowest: torch.Tensor | float = -torch.inf,
    ) -> None:
        """Each cut is multiplied by `share`. No level starts below `lowest`, or takes strides as if it might."""
        self.matrix = matrix
        self.weights = weights
        self.rounding = rounding
        self.domain = domain
        self.share = share
        best = matrix.largest(domain.best, _DEPTH, domain.meter)
        floor = matrix.column_peaks(domain.base)  # above it, the base's items add nothing
        self.thins = len(domain.best) >= _LEAST_THINNING * _DEPTH and matrix.stored_entries is None
        floor = torch.maximum(floor, best[:, -1]) if self.thins else floor
        bottom = matrix.new_state(1)[0].clamp_(min=lowest)[:, None]
        best = torch.maximum(best, bottom)
        point, ceiling = torch.lerp(best[:, 1], best[:, 0], _START), torch.full_like(floor, torch.inf)
        strides = _strides(best.double() - bottom).to(matrix.dtype)
        super().__init__(point, floor, ceiling, torch.ones_like(floor) if weights is None else weights, strides)
        self.cost = matrix.cost * (_LISTED_COST * _DEPTH / len(domain.best) if self.thins else 1)
        self.columns: np.ndarray | None = None
        self.part, self.rows = matrix, domain.items  # the focus is these rows of that matrix

    def prove(self) -> Cuts:
        return self._cut(self.matrix, self.domain.items)

    def focus(self, columns: np.ndarray) -> None:
        if self.columns is not None and np.array_equal(columns, self.columns):
            return
        self.columns = columns
        self.part = self.matrix
        self.rows = self.domain.items[columns]
        if self.thins:
            self.part = Sparse(self.matrix.above(self.rows, self.floor, self.domain.meter), self.matrix.device)
            self.rows = np.arange(len(columns))

    def estimate(self) -> Cuts:
        return self._cut(self.part, self.rows)

    def follow(self, vertex: np.ndarray, rate: float) -> float:
        part, support = self.part, vertex.nonzero()[0]
        shares = upload(vertex[support], part.device).to(part.dtype)
        counts = part.count_above(self.point, upload(self.rows[support], part.device), shares)
        self.domain.meter.effort.rows(part.cost, len(support), passes=2)
        self.domain.meter.effort.tensors(calls=6, entries=part.width, passes=4)
        return self.steer(counts.sub_(1))

    def _cut(self, matrix: Matrix, rows: np.ndarray) -> Cuts:
        slopes = reduce_rows(matrix, EXCESS, self.point, rows, self.weights, self.domain.meter)
        if matrix.stored_entries is None and matrix.width * len(rows) > _CACHED:
            self.domain.meter.effort.rows(matrix.cost, len(rows))
        offset = weighted_sum(self.point, self.weights)
        if self.weights is not None:  # they may have been rounded to the matrix's precision
            offset += torch.finfo(matrix.dtype).eps * weighted_sum(self.point.abs(), self.weights)
        return Cuts.one(offset + self.rounding.once, (1 + self.rounding.relative) * slopes).times(self.share)


def _strides(best: torch.Tensor) -> torch.Tensor:
    """`[targets]`: how far each one's best similarity is above its third best. In a dense spot, steps must be short."""
    spread = best[:, 0] - best[:, 2]
    if not spread.any():
        return torch.full_like(spread, float(best.max()) if best.any() else 1.0)
    usual = spread[spread > 0].median()
    tied = (best[:, 0] == 0) | (best[:, 0] == usual)  # nothing covers it, or all entries are alike
    return torch.where(tied, usual, spread + _LEAST_STRIDE * usual)
