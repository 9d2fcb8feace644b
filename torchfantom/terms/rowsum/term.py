"""Terms that read the rows of one matrix.

In most, gain(S, j) = Σ_i w_i · summand(s_ji, level_i), and adding j makes each level update(s_ji, level_i).
"""

from abc import abstractmethod
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import torch

from torchfantom.kernels import compiled
from torchfantom.kernels.cores import core_limit_for_rows
from torchfantom.kernels.summands import SUM_BLOCK, Summand, Sums, cost_of
from torchfantom.matrices.contract import Matrix
from torchfantom.matrices.shortlists import Shortlists
from torchfantom.runtime.device import download, upload
from torchfantom.runtime.effort import TermCosts
from torchfantom.runtime.memory import Budget, allocate
from torchfantom.runtime.meter import Meter
from torchfantom.terms.contract import SPARE_ROUNDINGS, Lanes, Rounding, Term, TermState
from torchfantom.terms.defaults import GrownTerm
from torchfantom.terms.driving import host_state

if TYPE_CHECKING or compiled.LOADED:
    from torchfantom.terms._grow import Gains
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


class OverMatrix(GrownTerm):
    passes = 6  # about how often a greedy run reads each row

    def __init__(
        self, matrix: Matrix, *, monotone: bool, nonnegative: bool | None = None, budget: Budget | None = None
    ) -> None:
        self.matrix = matrix
        facts = matrix.n, matrix.device, matrix.dtype, self.costs_over(matrix)
        super().__init__(*facts, monotone=monotone, nonnegative=nonnegative, budget=budget)

    def costs_over(self, matrix: Matrix) -> TermCosts:
        return TermCosts(matrix.cost, add=matrix.cost, batch=matrix.batch)

    def prepare(self, items: np.ndarray, meter: Meter) -> Term:
        matrix = self.matrix.prepare(upload(items, self.device), meter, self.passes)
        return self if matrix is self.matrix else self.changed(matrix=matrix, costs=self.costs_over(matrix))

    def lane_bytes(self, size: int) -> int:
        return self.matrix.width * self.matrix.dtype.itemsize

    def core_limit(self, size: int, *, goes_far: bool) -> int:
        return core_limit_for_rows(self.matrix.row_entries)

    def rounding(self, size: int) -> Rounding:
        """A sum of summands of one sign, over a state that has been rounded once for each item."""
        roundings = min(self.matrix.width, SUM_BLOCK) / 2 + size + SPARE_ROUNDINGS
        return Rounding(roundings * torch.finfo(self.matrix.dtype).eps)


class RowSumTerm(OverMatrix):
    """A term that only has to state its `formula`, to grow on every device, compiled and in batches."""

    @abstractmethod
    def formula(self) -> RowSum: ...

    def formula_over(self, stacked: Matrix, lists: Shortlists) -> RowSum:
        """For the rows of a batch. Override it if the levels or weights depend on the list."""
        return self.formula()._replace(matrix=stacked)

    def shortlisted(self, lists: Shortlists) -> Term | None:
        stacked = lists.stacked(self.matrix)
        return None if stacked is None else _Stacked(self, self.formula_over(stacked, lists), lists)

    def start(self, lanes: Lanes) -> TermState:
        return RowSumState(self.formula(), lanes)

    def start_compiled(self, lanes: Lanes) -> "Gains | None":
        return self.formula().compiled(lanes)


class _Stacked(RowSumTerm):
    """A term for a batch, whose matrix has one problem's rows below another's."""

    def __init__(self, whole: OverMatrix, formula: RowSum, lists: Shortlists) -> None:
        super().__init__(formula.matrix, monotone=whole.monotone, nonnegative=whole.nonnegative, budget=whole.budget)
        self.problems, self.n = lists.problems, lists.n
        self.empty = whole.empty
        self.problem_bytes = int(self.n * (self.matrix.row_entries * self.dtype.itemsize + whole.matrix.item_bytes))
        self._formula = formula._replace(stride=self.n)

    def formula(self) -> RowSum:
        return self._formula

    def prepare(self, items: np.ndarray, meter: Meter) -> Term:
        return self

    def singletons(self, items: np.ndarray) -> np.ndarray:
        problems = np.arange(self.problems)
        state = host_state(self, Lanes(problems, 0))
        return state.ask(problems.repeat(len(items)), np.tile(items, self.problems)).reshape(self.problems, -1)


def reduce_rows(
    matrix: Matrix, summand: int, levels: torch.Tensor, items: np.ndarray, weights: torch.Tensor | None, meter: Meter
) -> np.ndarray:
    """`Matrix.reduce` for many rows, with the work counted and an eye on the time limit."""
    sums = np.empty(len(items))
    stride = TermCosts(matrix.cost, batch=matrix.batch).stride(matrix.device)
    for chunk in meter.in_strides("bound", len(items), stride):
        sums[chunk] = download(matrix.reduce(summand, levels, upload(items[chunk], matrix.device), weights))
    meter.effort.rows(matrix.cost, len(items))
    return sums


def weighted_sum(levels: torch.Tensor, weights: torch.Tensor | None) -> float:
    return (levels if weights is None else levels.double() * weights).sum(dtype=torch.float64).item()


def host_weights(weights: torch.Tensor | None, width: int) -> np.ndarray:
    return np.ones(width) if weights is None else download(weights)
