"""Diminishing returns on each column's total: Σ_d w_d g(Σ_{j∈S} x_jd)."""

from functools import partial
from typing import NamedTuple

import numpy as np
import torch

from torchfantom.kernels import terms as summands
from torchfantom.kernels.moves import totals
from torchfantom.kernels.moves.board import Fused
from torchfantom.matrices.contract import Matrix
from torchfantom.matrices.dense import Dense
from torchfantom.runtime.device import download, upload
from torchfantom.runtime.effort import Costs
from torchfantom.runtime.meter import Meter
from torchfantom.similarity.sheets import Scope
from torchfantom.terms.columns import Columns, fuse_dense
from torchfantom.terms.contract import Core, Ground, Lanes, Relaxation, Rounding, Table
from torchfantom.terms.defaults import listed_core_limit
from torchfantom.terms.general_cuts import general_cuts
from torchfantom.terms.lines import NAMED_ACCURACY, Lines
from torchfantom.terms.rowwise import OverMatrix, RowLanes, host_weights
from torchfantom.terms.tables import RowSums
from torchfantom.terms.tangents import Tangents

_SUMMAND_COSTS = {summands.SQRT: 4, summands.LOG1P: 40}
_FUSED_CURVES = {summands.SQRT: totals.ROOT, summands.LOG1P: totals.LOGARITHM}
_USER_SUMMAND_COST = 100  # in plain torch and float64
_USER_CALLS = 4
_SUBTRACTION_ROUNDINGS = 8
_HEADROOM = 1e3  # how far beyond a good set's totals the lines reach
_TOTAL_ROUNDING = 1e-3
_USER_ACCURACY, _NARROW_ACCURACY = 1e-13, 5e-7  # of the largest value, for a function that returns float64 or less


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

    def lines(self, largest: float, device: torch.device, typical: float) -> Lines:
        """For totals of a `typical` size. A user's function is known to be concave only up to the `largest`."""

        def on_host(points: np.ndarray) -> np.ndarray:
            return download(self.function(upload(points, device))).reshape(points.shape)

        if not callable(self.summand):
            return Lines(on_host, _HEADROOM * (typical or 1.0), NAMED_ACCURACY)
        narrow = self.function(torch.zeros(1, dtype=torch.float64, device=device)).dtype != torch.float64
        return Lines(on_host, (1 + _TOTAL_ROUNDING) * (largest or 1.0), _NARROW_ACCURACY if narrow else _USER_ACCURACY)

    def costs_over(self, matrix: Matrix) -> Costs:
        if callable(self.summand):
            return Costs(_USER_SUMMAND_COST * matrix.cost, add=matrix.cost, calls=_USER_CALLS)
        return Costs(_SUMMAND_COSTS[self.summand] * matrix.cost, add=matrix.cost)


class Concave(OverMatrix):
    def __init__(self, matrix: Matrix, curve: Curve, weights: torch.Tensor | None, largest: float) -> None:
        """For a user's curve, `largest` is the largest total of a column."""
        self.curve, self.largest = curve, largest
        self.weights = weights  # [features]
        super().__init__(matrix, monotone=True)
        total = matrix.width if weights is None else float(weights.sum())
        self.empty = total * curve.at(0, self.device)
        self.nonnegative = self.empty >= 0
        self.magnitude = abs(self.empty) + total * abs(curve.at(largest, self.device))  # 0 for a named curve

    def costs_over(self, matrix: Matrix) -> Costs:
        return self.curve.costs_over(matrix)

    def start(self, lanes: int) -> Lanes:
        return RowLanes(self.matrix, self.curve.summand, summands.ADD, self.matrix.new_state(lanes), self.weights)

    def tabulate(self, scope: Scope) -> Table | None:
        sheet, weights = self.sheet(scope), self.for_columns(scope, self.weights)
        return None if sheet is None else RowSums(sheet, self.curve.summand, summands.ADD, self.floor(scope), weights)

    def fuse(self, core: Core) -> Fused | None:
        if self.curve.fused is None:
            return None
        if isinstance(self.matrix, Dense):
            return fuse_dense(self.matrix, core, host_weights(self.weights, self.matrix.width), self.curve.fused)
        return self._columns(core.fixed, core.items, core.meter).fuse(self.curve.fused)

    def core_limit(self, size: int, *, roams: bool) -> int:
        if self.curve.fused is None:
            return listed_core_limit(size, roams=roams)
        return super().core_limit(size, roams=roams)

    def relax(self, ground: Ground) -> Relaxation:
        columns = partial(self._columns, ground.base, meter=ground.meter)
        lines = partial(self.curve.lines, self.largest, self.device)
        tangents = Tangents(columns, lines, self.matrix.row_entries, torch.finfo(self.dtype).eps, ground)
        return Relaxation(general_cuts(self, ground), tangents)

    def rounding(self, size: int) -> Rounding:
        # A user's g is subtracted from itself, over sums that have been rounded once for each item.
        noise = torch.finfo(self.dtype).eps * self.magnitude
        return super().rounding(size)._replace(each=_SUBTRACTION_ROUNDINGS * noise, once=size * noise)

    def _columns(self, fixed: np.ndarray, items: np.ndarray, meter: Meter) -> Columns:
        fixed_rows, rows = (self.matrix.host_rows(some, meter) for some in (fixed, items))
        return Columns.beside(fixed_rows, rows, host_weights(self.weights, self.matrix.width))
