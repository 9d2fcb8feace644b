"""What the objectives that sum a term along an item's row have in common."""

import torch

from torchfantom.kernels.native import Native
from torchfantom.kernels.terms import SUM_BLOCK, Term
from torchfantom.objectives.base import Objective, Rounding
from torchfantom.objectives.state import NativeState
from torchfantom.runtime.meter import Meter
from torchfantom.similarity.matrix import Matrix


class OverMatrix(Objective):
    """An objective that reads the rows of one matrix."""

    _passes = 6  # about how often a greedy run reads each row

    def __init__(self, matrix: Matrix, *, monotone: bool) -> None:
        super().__init__(matrix.n, device=matrix.device, dtype=matrix.dtype, monotone=monotone)
        self._matrix, self._cost, self._batch = matrix, matrix.cost, matrix.batch

    def _prepare(self, items: torch.Tensor, meter: Meter) -> Objective:
        matrix = self._matrix.prepare(items, meter, self._passes)
        return self._with(_matrix=matrix, _cost=matrix.cost, _batch=matrix.batch)

    def _rounding(self, size: int) -> Rounding:
        """A sum of terms of one sign, over a state that has been rounded once for each item."""
        return Rounding((min(self._matrix.width, SUM_BLOCK) / 2 + size + 16) * torch.finfo(self.dtype).eps)


class RowState(NativeState):
    def __init__(
        self, matrix: Matrix, term: Term, update: int, level: torch.Tensor, weights: torch.Tensor | None = None
    ) -> None:
        super().__init__(level)
        self.level, self.update = level, update  # [lanes, targets]
        self.kernel = matrix.bind(term, level, weights)

    def _gains(self, lanes: Native, items: Native) -> Native:
        return self.kernel.gains(lanes, items)

    def _add(self, lanes: Native, items: Native) -> None:
        self.kernel.fold(self.update, lanes, items)
