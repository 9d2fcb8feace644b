"""Diminishing returns on each column's total: Σ_d w_d g(Σ_{j∈S} x_jd)."""

from typing import NamedTuple

import torch

from torchfantom.kernels import terms as summands
from torchfantom.runtime.effort import Costs
from torchfantom.similarity.matrix import Matrix
from torchfantom.terms.contract import Lanes, Rounding
from torchfantom.terms.rowwise import OverMatrix, RowLanes

_SUMMAND_COSTS = {summands.SQRT: 4, summands.LOG1P: 40}
_USER_SUMMAND_COST = 100  # in plain torch and float64
_USER_CALLS = 4
_SUBTRACTION_ROUNDINGS = 8


class Curve(NamedTuple):
    """An increasing concave function g."""

    summand: summands.Term  # what the kernels call g(state + entry) − g(state)
    function: summands.Concave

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

    def rounding(self, size: int) -> Rounding:
        # A user's g is subtracted from itself, over sums that have been rounded once for each item.
        noise = torch.finfo(self.dtype).eps * self.magnitude
        return super().rounding(size)._replace(each=_SUBTRACTION_ROUNDINGS * noise, once=size * noise)
