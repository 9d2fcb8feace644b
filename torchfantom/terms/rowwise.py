"""What the terms that sum along an item's row of a matrix have in common."""

import math

import numpy as np
import torch

from torchfantom.kernels import terms as summands
from torchfantom.kernels.native import Native
from torchfantom.matrices.contract import Columns, Matrix
from torchfantom.runtime.device import download, upload
from torchfantom.runtime.effort import Costs
from torchfantom.runtime.meter import Meter
from torchfantom.similarity.sheets import Scope, Sheet, can_excerpt, sheet_of
from torchfantom.terms.contract import Rounding, Term
from torchfantom.terms.defaults import GrownTerm
from torchfantom.terms.lanes import TensorLanes

_CORE_ENTRIES = 4_000_000
_LEAST_SQUARE, _SQUARE_PER_MEMBER = 800, 8
_SPARE_ROUNDINGS = 16  # for weights, and the arithmetic of one summand


class OverMatrix(GrownTerm):
    """A term that reads the rows of one matrix."""

    passes = 6  # about how often a greedy run reads each row

    def __init__(self, matrix: Matrix, *, monotone: bool) -> None:
        super().__init__(matrix.n, matrix.device, matrix.dtype, self.costs_over(matrix), monotone=monotone)
        self.matrix = matrix

    def costs_over(self, matrix: Matrix) -> Costs:
        return Costs(matrix.cost, add=matrix.cost, batch=matrix.batch)

    def prepare(self, items: torch.Tensor, meter: Meter) -> Term:
        matrix = self.matrix.prepare(items, meter, self.passes)
        return self.changed(matrix=matrix, costs=self.costs_over(matrix))

    def costs_alone(self, items: int) -> Costs:
        return Costs(items, add=items) if self.matrix.columns is Columns.ITEMS else self.costs

    def sheet(self, scope: Scope) -> Sheet | None:
        return sheet_of(self.matrix, scope, self.budget.grant, self.dtype) if can_excerpt(self.matrix, scope) else None

    def for_columns(self, scope: Scope, numbers: torch.Tensor | None) -> torch.Tensor | None:
        """From `[targets]` to `[problems, 1, targets]`."""
        return None if numbers is None else scope.columns(self.matrix, numbers)

    def floor(self, scope: Scope) -> torch.Tensor:
        """`[1, 1, targets]`."""
        if scope.alone and self.matrix.columns is Columns.ITEMS:
            return torch.zeros(1, 1, scope.items.shape[1], dtype=self.dtype, device=self.device)
        return self.matrix.new_state(1)[None]

    def core_limit(self, size: int, *, roams: bool) -> int:
        return core_rows(self.matrix.row_entries)

    def rounding(self, size: int) -> Rounding:
        """A sum of summands of one sign, over a state that has been rounded once for each item."""
        roundings = min(self.matrix.width, summands.SUM_BLOCK) / 2 + size + _SPARE_ROUNDINGS
        return Rounding(roundings * torch.finfo(self.matrix.dtype).eps)


def core_rows(entries: float) -> int:
    """How many rows of so many entries a core may hold."""
    return int(_CORE_ENTRIES / max(entries, 1))


def square_core_limit(size: int) -> int:
    """The limit of a core that holds a number for each pair of its items."""
    return min(max(_SQUARE_PER_MEMBER * size, _LEAST_SQUARE), math.isqrt(_CORE_ENTRIES))


def reduce_rows(
    matrix: Matrix,
    summand: int,
    vector: torch.Tensor,
    items: np.ndarray,
    weights: torch.Tensor | None,
    meter: Meter,
) -> np.ndarray:
    """`Matrix.reduce` for many rows, with the work counted and an eye on the time limit."""
    sums = np.empty(len(items))
    for chunk in meter.in_strides("bound", len(items), Costs(matrix.cost, batch=matrix.batch).stride(matrix.device)):
        sums[chunk] = download(matrix.reduce(summand, vector, upload(items[chunk], matrix.device), weights))
    meter.effort.rows(matrix.cost, len(items))
    return sums


def weighted_sum(levels: torch.Tensor, weights: torch.Tensor | None) -> float:
    return (levels if weights is None else levels.double() * weights).sum(dtype=torch.float64).item()


def host_weights(weights: torch.Tensor | None, width: int) -> np.ndarray:
    return np.ones(width) if weights is None else download(weights)


class RowLanes(TensorLanes):
    def __init__(
        self,
        matrix: Matrix,
        summand: summands.Term,
        update: int,
        level: torch.Tensor,
        weights: torch.Tensor | None = None,
    ) -> None:
        super().__init__(level)
        self.level, self.update = level, update  # [lanes, targets]
        self.kernel = matrix.bind(summand, level, weights)

    def gains(self, lanes: Native, items: Native) -> Native:
        return self.kernel.gains(lanes, items)

    def add(self, lanes: Native, items: Native) -> None:
        self.kernel.fold(self.update, lanes, items)
