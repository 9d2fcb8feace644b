"""gain(S, j) = Σ_i w_i · summand(s_ji, level_i), and adding j makes each level update(s_ji, level_i)."""

from typing import TYPE_CHECKING, NamedTuple

import torch

from torchfantom.kernels import compiled
from torchfantom.kernels.summands import Summand, Sums, cost_of
from torchfantom.matrices.contract import Matrix
from torchfantom.runtime.device import upload
from torchfantom.runtime.memory import allocate
from torchfantom.terms.contract import Lanes, TermState

if TYPE_CHECKING or compiled.LOADED:
    from torchfantom.terms.rowsum._gains import RowSumGains


class RowSum(NamedTuple):
    """Such a formula. `kernels.summands` lists the summands and updates."""

    matrix: Matrix  # [items, targets], or for a batch [problems · items, targets]
    summand: Summand
    update: int
    first: torch.Tensor | None = None  # the levels of the empty set, if not 0: [targets] or [problems, targets]
    weights: torch.Tensor | None = None  # [targets]
    stride: int = 0  # from one problem's rows to the next one's

    def levels(self, lanes: Lanes) -> torch.Tensor:
        """`[lanes, targets]`, of the empty set."""
        matrix, first = self.matrix, self.first
        levels = allocate((lanes.size, matrix.width), matrix.dtype, matrix.device, zero=first is None)
        if first is None:
            return levels
        return levels.copy_(first if first.ndim == 1 else first[upload(lanes.problems, matrix.device)])

    def compiled(self, lanes: Lanes, levels: torch.Tensor | None = None) -> "RowSumGains | None":
        if callable(self.summand) or (rows := self.matrix.compiled_rows()) is None:
            return None
        levels = self.levels(lanes) if levels is None else levels
        weights = None if self.weights is None else self.weights.numpy()
        cost = cost_of(self.summand, self.matrix.cost)
        return RowSumGains(rows, self.summand, self.update, levels.numpy(), weights, lanes.problems * self.stride, cost)


class RowSumState(TermState):
    def __init__(self, formula: RowSum, lanes: Lanes) -> None:
        self.formula = formula
        self.levels = formula.levels(lanes)
        self.offsets = upload(lanes.problems * formula.stride, self.levels.device)  # [lanes]
        super().__init__(self.levels)

    def gains(self, lanes: torch.Tensor, items: torch.Tensor) -> torch.Tensor:
        formula = self.formula
        return formula.matrix.gains(
            Sums(formula.summand, self.levels, lanes, formula.weights), self._rows(lanes, items)
        )

    def add(self, lanes: torch.Tensor, items: torch.Tensor, took: torch.Tensor) -> None:
        self.formula.matrix.fold(self.formula.update, self.levels, lanes, self._rows(lanes, items), took)

    def _rows(self, lanes: torch.Tensor, items: torch.Tensor) -> torch.Tensor:
        return self.offsets[lanes] + items if self.formula.stride else items
