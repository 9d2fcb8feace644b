"""Diminishing returns on each column's total: Σ_d w_d g(Σ_{j∈S} x_jd)."""

from typing import NamedTuple

import torch

from torchfantom.kernels import terms as summands
from torchfantom.kernels.moves import totals
from torchfantom.kernels.moves.board import Fused
from torchfantom.runtime.effort import Costs
from torchfantom.similarity.excerpts import host_rows
from torchfantom.similarity.matrix import Matrix
from torchfantom.terms.columns import Columns
from torchfantom.terms.contract import Core, Lanes, Rounding
from torchfantom.terms.defaults import listed_core_limit
from torchfantom.terms.rowwise import OverMatrix, RowLanes, host_weights

_SUMMAND_COSTS = {summands.SQRT: 4, summands.LOG1P: 40}
_FUSED_CURVES = {summands.SQRT: totals.ROOT, summands.LOG1P: totals.LOGARITHM}
_USER_SUMMAND_COST = 100  # in plain torch and float64
_USER_CALLS = 4
_SUBTRACTION_ROUNDINGS = 8


class Curve(NamedTuple):
    """An increasing concave function g."""

    summand: summands.Term  # what the kernels call g(state + entry) − g(state)
    function: summands.Concave

    @property
    def fused(self) -> int | None:
        """What the search's kernel calls g, unless it is the user's."""
        return None if callable(self.summand) else _FUSED_CURVES[self.summand]

    def at(self, point: float, device: torch.device) -> float:
        return float(self.function(torch.full((1,), point, dtype=torch.float64, device=device)))

    def costs_over(self, matrix: Matrix) -> Costs:
        if callable(self.summand):
            return Costs(_USER_SUMMAND_COST * matrix.cost, add=matrix.cost, calls=_USER_CALLS)
        return Costs(_SUMMAND_COSTS[self.summand] * matrix.cost, add=matrix.cost)


class Concave(OverMatrix):
    def __init__(self, matrix: Matrix, curve: Curve, weights: torch.Tensor | None, largest: float) -> None:
        """For a user's curve, `largest` is the largest total of a column."""
        self.curve, self.weights = curve, weights  # [features]
        super().__init__(matrix, monotone=True)
        total = matrix.width if weights is None else float(weights.sum())
        self.empty = total * curve.at(0, self.device)
        self.nonnegative = self.empty >= 0
        self.magnitude = abs(self.empty) + total * abs(curve.at(largest, self.device))  # 0 for a named curve

    def costs_over(self, matrix: Matrix) -> Costs:
        return self.curve.costs_over(matrix)

    def start(self, lanes: int) -> Lanes:
        return RowLanes(self.matrix, self.curve.summand, summands.ADD, self.matrix.new_state(lanes), self.weights)

    def fuse(self, core: Core) -> Fused | None:
        if self.curve.fused is None:
            return None
        fixed, rows = (host_rows(self.matrix, items, core.meter) for items in (core.fixed, core.items))
        return Columns.beside(fixed, rows, host_weights(self.weights, self.matrix.width)).fuse(self.curve.fused)

    def core_limit(self, size: int, *, roams: bool) -> int:
        if self.curve.fused is None:
            return listed_core_limit(size, roams=roams)
        return super().core_limit(size, roams=roams)

    def rounding(self, size: int) -> Rounding:
        # A user's g is subtracted from itself, over sums that have been rounded once for each item.
        noise = torch.finfo(self.dtype).eps * self.magnitude
        return super().rounding(size)._replace(each=_SUBTRACTION_ROUNDINGS * noise, once=size * noise)
