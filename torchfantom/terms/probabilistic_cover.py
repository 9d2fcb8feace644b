"""The expected weight of the concepts covered: Σ_c w_c (1 − Π_{j∈S} (1 − p_jc))."""

from functools import partial
from typing import TYPE_CHECKING

import numpy as np
import torch

from torchfantom.inputs.precision import are_whole
from torchfantom.kernels import compiled
from torchfantom.kernels.cores import Core, Packed
from torchfantom.kernels.summands import DISCOUNT, PROBABILITY, PRODUCT
from torchfantom.matrices.contract import Matrix
from torchfantom.runtime.device import download, upload
from torchfantom.runtime.meter import Meter
from torchfantom.terms.concave.columns import ColumnTotals
from torchfantom.terms.concave.cuts import Tangents
from torchfantom.terms.concave.lines import NAMED_ACCURACY, Lines
from torchfantom.terms.contract import Cuts, Domain, NewMoves, Relaxation
from torchfantom.terms.coverage.cuts import Levels
from torchfantom.terms.general_cuts import general_cuts
from torchfantom.terms.rowsum.formula import RowSum
from torchfantom.terms.rowsum.sums import host_weights, weighted_sum
from torchfantom.terms.rowsum.term import RowSumTerm

if TYPE_CHECKING or compiled.LOADED:
    from torchfantom.terms.coverage._moves import CoverageMoves

_MOST_HAZARD = 40.0  # −log(1 − p) from which a concept is as good as surely covered


class ProbabilisticCover(RowSumTerm):
    def __init__(self, matrix: Matrix, weights: torch.Tensor | None) -> None:
        super().__init__(matrix, monotone=True)
        self.weights = weights  # [concepts]

    def formula(self) -> RowSum:
        """A level is the expected weight of a concept that is still uncovered."""
        uncovered = self.matrix.new_state(1)[0].add_(1) if self.weights is None else self.weights
        return RowSum(self.matrix, PRODUCT, DISCOUNT, uncovered)

    def singletons(self, items: np.ndarray) -> np.ndarray:
        if self.weights is not None:
            return super().singletons(items)
        return download(self.matrix.sums(upload(items, self.device)))

    def compile_moves(self, core: Core) -> NewMoves:
        """Sure cover is a maximum of 0 and 1."""
        columns = self._columns(core.fixed, core.items, core.meter)
        rows = columns.rows
        if (rows.data < _MOST_HAZARD).any():
            return columns.moves(PROBABILITY)
        rows.data = (columns.weights * np.exp(-columns.totals))[rows.indices]
        return partial(CoverageMoves, Packed.sparse(rows), np.zeros(rows.shape[1]))

    def relax(self, domain: Domain) -> Relaxation:
        fixed = general_cuts(self, domain)
        if not self.matrix.has_whole_rows(domain.all_items):
            lines = Lines(lambda total: -np.expm1(-total), _MOST_HAZARD, NAMED_ACCURACY)
            return Relaxation(fixed, Tangents(self._columns, lambda _: lines, self.matrix, domain))
        reachable = weighted_sum(self.matrix.column_peaks(domain.all_items), self.weights)
        everything = Cuts.one(reachable * (1 + torch.finfo(self.dtype).eps), np.zeros(len(domain.items)))
        return Relaxation(Cuts.join([fixed, everything]), Levels(self.matrix, self.weights, self.rounding(0), domain))

    def is_integral(self, items: np.ndarray) -> bool:
        return are_whole(self.weights) and self.matrix.has_whole_rows(items)

    def _columns(self, fixed: np.ndarray, items: np.ndarray, meter: Meter) -> ColumnTotals:
        """1 − Π (1 − p) is 1 − exp(−Σ h), for the hazards h = −log(1 − p)."""
        fixed_rows, rows = (self.matrix.host_rows(some, meter) for some in (fixed, items))
        for part in (fixed_rows, rows):
            with np.errstate(divide="ignore"):
                part.data = np.minimum(-np.log1p(-part.data), _MOST_HAZARD)
        return ColumnTotals.beside(fixed_rows, rows, host_weights(self.weights, self.matrix.width))
