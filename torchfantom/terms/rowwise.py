"""What the terms that sum along an item's row of a matrix have in common."""

import torch

from torchfantom.kernels import terms as summands
from torchfantom.kernels.native import Native
from torchfantom.runtime.effort import Costs
from torchfantom.runtime.meter import Meter
from torchfantom.similarity.matrix import Matrix
from torchfantom.terms.contract import Rounding, Term
from torchfantom.terms.defaults import GrownTerm
from torchfantom.terms.lanes import TensorLanes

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

    def rounding(self, size: int) -> Rounding:
        """A sum of summands of one sign, over a state that has been rounded once for each item."""
        roundings = min(self.matrix.width, summands.SUM_BLOCK) / 2 + size + _SPARE_ROUNDINGS
        return Rounding(roundings * torch.finfo(self.dtype).eps)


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
