"""Terms that read the rows of one matrix."""

from abc import abstractmethod
from typing import TYPE_CHECKING

import numpy as np
import torch

from torchfantom.kernels.cores import core_limit_for_rows
from torchfantom.kernels.summands import SUM_BLOCK
from torchfantom.matrices.contract import Matrix
from torchfantom.matrices.shortlists import Shortlists
from torchfantom.runtime.device import upload
from torchfantom.runtime.effort import TermCosts
from torchfantom.runtime.memory import Budget
from torchfantom.runtime.meter import Meter
from torchfantom.terms.contract import SPARE_ROUNDINGS, Lanes, Rounding, Term, TermState
from torchfantom.terms.defaults import GrownTerm
from torchfantom.terms.driving import host_state
from torchfantom.terms.rowsum.formula import RowSum, RowSumState

if TYPE_CHECKING:
    from torchfantom.terms._grow import Gains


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
