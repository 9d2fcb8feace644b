"""Diminishing returns on each column's total: Σ_d w_d g(Σ_{j∈S} x_jd)."""

from abc import abstractmethod
from functools import partial
from typing import NamedTuple

import numpy as np
import torch

from torchfantom.kernels import summands
from torchfantom.kernels.cores import Core, core_limit_for_rows, core_limit_for_tensors
from torchfantom.matrices.contract import Matrix
from torchfantom.runtime.device import download, upload
from torchfantom.runtime.effort import TermCosts
from torchfantom.runtime.meter import Meter
from torchfantom.terms.concave.columns import ColumnTotals, dense_moves
from torchfantom.terms.concave.cuts import Tangents
from torchfantom.terms.concave.lines import NAMED_ACCURACY, Lines
from torchfantom.terms.contract import Domain, NewMoves, Relaxation, Rounding
from torchfantom.terms.defaults import GrownTerm
from torchfantom.terms.general_cuts import general_cuts
from torchfantom.terms.rowsum.formula import RowSum
from torchfantom.terms.rowsum.sums import host_weights
from torchfantom.terms.rowsum.term import RowSumTerm

_CURVE_CODES = {summands.SQRT: summands.ROOT, summands.LOG1P: summands.LOGARITHM}
_USER_CALLS = 4
_SUBTRACTION_ROUNDINGS = 8
_HEADROOM = 1e3  # how far beyond a good set's totals the lines reach
_TOTAL_ROUNDING = 1e-3
_USER_ACCURACY, _NARROW_ACCURACY = 1e-13, 5e-7  # of the largest value, for a function that returns float64 or less


class Curve(NamedTuple):
    """An increasing concave function g."""

    summand: summands.Summand  # what the kernels call g(level + entry) − g(level)
    function: summands.ConcaveFunction

    @property
    def code(self) -> int | None:
        """What the search's kernel calls g, unless it is the user's."""
        return None if callable(self.summand) else _CURVE_CODES[self.summand]

    def at(self, point: float, device: torch.device) -> float:
        return float(self.function(torch.full((1,), point, dtype=torch.float64, device=device)))

    def lines(self, largest: float, device: torch.device, typical: float) -> Lines:
        """For totals of a `typical` size. A user's function is known to be concave only up to the `largest`."""

        def on_host(points: np.ndarray) -> np.ndarray:
            return download(self.function(upload(points, device))).reshape(points.shape)

        if not callable(self.summand):
            return Lines(on_host, _HEADROOM * (typical or 1.0), NAMED_ACCURACY)
        narrow = self.function(torch.zeros(1, dtype=torch.float64, device=device)).dtype != torch.float64
        return Lines(on_host, (1 + _TOTAL_ROUNDING) * (largest or 1.0), _NARROW_ACCURACY if narrow else _USER_ACCURACY)

    def costs_over(self, matrix: Matrix) -> TermCosts:
        calls = _USER_CALLS if callable(self.summand) else 1
        return TermCosts(summands.cost_of(self.summand, matrix.cost), add=matrix.cost, calls=calls)


class OverColumns(GrownTerm):
    """The moves and cuts of a term that sums a `curve` of its columns' totals."""

    matrix: Matrix  # of the rows that are added up
    curve: Curve
    largest: float  # for a user's curve, the largest total of a column

    @abstractmethod
    def columns(self, fixed: np.ndarray, items: np.ndarray, meter: Meter) -> ColumnTotals:
        """The term over these items, when the `fixed` ones are in the set."""

    def compile_moves(self, core: Core) -> NewMoves | None:
        if self.curve.code is None:
            return None
        return self.columns(core.fixed, core.items, core.meter).moves(self.curve.code)

    def core_limit(self, size: int, *, goes_far: bool) -> int:
        if self.curve.code is None:
            return core_limit_for_tensors(size, goes_far=goes_far)
        return core_limit_for_rows(self.matrix.row_entries)

    def relax(self, domain: Domain) -> Relaxation:
        lines = partial(self.curve.lines, self.largest, self.device)
        return Relaxation(general_cuts(self, domain), Tangents(self.columns, lines, self.matrix, domain))


class Concave(OverColumns, RowSumTerm):
    def __init__(self, matrix: Matrix, curve: Curve, weights: torch.Tensor | None, largest: float) -> None:
        self.curve, self.largest = curve, largest
        self.weights = weights  # [features]
        super().__init__(matrix, monotone=True)
        total = matrix.width if weights is None else float(weights.sum())
        self.empty = total * curve.at(0, self.device)
        self.nonnegative = self.empty >= 0
        self.magnitude = abs(self.empty) + total * abs(curve.at(largest, self.device))  # 0 for a named curve

    def costs_over(self, matrix: Matrix) -> TermCosts:
        return self.curve.costs_over(matrix)

    def formula(self) -> RowSum:
        return RowSum(self.matrix, self.curve.summand, summands.ADD, weights=self.weights)

    def compile_moves(self, core: Core) -> NewMoves | None:
        if self.curve.code is None or self.matrix.stored_entries is not None:
            return super().compile_moves(core)
        return dense_moves(self.matrix, core, host_weights(self.weights, self.matrix.width), self.curve.code)

    def rounding(self, size: int) -> Rounding:
        # A user's g is subtracted from itself, over sums that have been rounded once for each item.
        noise = torch.finfo(self.dtype).eps * self.magnitude
        return super().rounding(size)._replace(each=_SUBTRACTION_ROUNDINGS * noise, once=size * noise)

    def columns(self, fixed: np.ndarray, items: np.ndarray, meter: Meter) -> ColumnTotals:
        fixed_rows, rows = (self.matrix.host_rows(some, meter) for some in (fixed, items))
        return ColumnTotals.beside(fixed_rows, rows, host_weights(self.weights, self.matrix.width))
