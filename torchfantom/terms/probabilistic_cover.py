"""The expected weight of the concepts covered: Σ_c w_c (1 − Π_{j∈S} (1 − p_jc))."""

from functools import partial

import numpy as np
import torch

from torchfantom.inputs.precision import are_whole
from torchfantom.kernels.moves import totals
from torchfantom.kernels.moves.board import Fused, packed
from torchfantom.kernels.moves.cover import fuse_cover
from torchfantom.kernels.terms import DISCOUNT, PRODUCT
from torchfantom.matrices.contract import Matrix
from torchfantom.runtime.meter import Meter
from torchfantom.similarity.sheets import Scope
from torchfantom.terms.columns import Columns
from torchfantom.terms.contract import Core, Cuts, Ground, Lanes, Relaxation, Table
from torchfantom.terms.general_cuts import general_cuts
from torchfantom.terms.levels import Levels
from torchfantom.terms.lines import NAMED_ACCURACY, Lines
from torchfantom.terms.rowwise import OverMatrix, RowLanes, host_weights, weighted_sum
from torchfantom.terms.tables import RowSums
from torchfantom.terms.tangents import Tangents

_MOST_HAZARD = 40.0  # −log(1 − p) from which a concept is as good as surely covered


class Chance(OverMatrix):
    def __init__(self, matrix: Matrix, weights: torch.Tensor | None) -> None:
        super().__init__(matrix, monotone=True)
        self.weights = weights  # [concepts]

    def start(self, lanes: int) -> Lanes:
        uncovered = self.matrix.new_state(lanes).add_(1 if self.weights is None else self.weights)
        return RowLanes(self.matrix, PRODUCT, DISCOUNT, uncovered)

    def tabulate(self, scope: Scope) -> Table | None:
        if (sheet := self.sheet(scope)) is None:
            return None
        uncovered = self.floor(scope) + (1 if self.weights is None else self.weights)
        return RowSums(sheet, PRODUCT, DISCOUNT, uncovered)

    def singletons(self, items: torch.Tensor) -> torch.Tensor | None:
        return self.matrix.sums(items) if self.weights is None else None

    def fuse(self, core: Core) -> Fused:
        """Sure cover is a maximum of 0 and 1."""
        columns = self._columns(core.fixed, core.items, core.meter)
        rows = columns.rows
        if (rows.data < _MOST_HAZARD).any():
            return columns.fuse(totals.CHANCE)
        rows.data = (columns.weights * np.exp(-columns.totals))[rows.indices]
        return fuse_cover(packed(rows, may_be_dense=False))

    def relax(self, ground: Ground) -> Relaxation:
        fixed = general_cuts(self, ground)
        if not self.matrix.has_whole_rows(ground.all_items):
            columns = partial(self._columns, ground.base, meter=ground.meter)
            lines = Lines(lambda total: -np.expm1(-total), _MOST_HAZARD, NAMED_ACCURACY)
            tangents = Tangents(columns, lambda _: lines, self.matrix.row_entries, torch.finfo(self.dtype).eps, ground)
            return Relaxation(fixed, tangents)
        rounding = self.rounding(0)
        reachable = weighted_sum(self.matrix.column_peaks(ground.all_items), self.weights)
        everything = Cuts.one(reachable * (1 + torch.finfo(self.dtype).eps), np.zeros(len(ground.items)))
        return Relaxation(Cuts.join([fixed, everything]), Levels(self.matrix, self.weights, rounding, ground))

    def is_whole(self, items: np.ndarray) -> bool:
        return are_whole(self.weights) and self.matrix.has_whole_rows(items)

    def _columns(self, fixed: np.ndarray, items: np.ndarray, meter: Meter) -> Columns:
        """1 − Π (1 − p) is 1 − exp(−Σ h), for the hazards h = −log(1 − p)."""
        fixed_rows, rows = (self.matrix.host_rows(some, meter) for some in (fixed, items))
        for part in (fixed_rows, rows):
            with np.errstate(divide="ignore"):
                part.data = np.minimum(-np.log1p(-part.data), _MOST_HAZARD)
        return Columns.beside(fixed_rows, rows, host_weights(self.weights, self.matrix.width))
