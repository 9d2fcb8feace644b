"""The expected weight of the concepts covered: Σ_c w_c (1 − Π_{j∈S} (1 − p_jc))."""

import numpy as np
import torch

from torchfantom.kernels.moves import totals
from torchfantom.kernels.moves.board import Fused
from torchfantom.kernels.moves.cover import fuse_cover
from torchfantom.kernels.terms import DISCOUNT, PRODUCT
from torchfantom.similarity.excerpts import host_rows, packed
from torchfantom.similarity.matrix import Matrix
from torchfantom.terms.columns import Columns
from torchfantom.terms.contract import Core, Lanes
from torchfantom.terms.rowwise import OverMatrix, RowLanes, host_weights

_MOST_HAZARD = 40.0  # −log(1 − p) from which a concept is as good as surely covered


class Chance(OverMatrix):
    def __init__(self, matrix: Matrix, weights: torch.Tensor | None) -> None:
        super().__init__(matrix, monotone=True)
        self.weights = weights  # [concepts]

    def start(self, lanes: int) -> Lanes:
        uncovered = self.matrix.new_state(lanes).add_(1 if self.weights is None else self.weights)
        return RowLanes(self.matrix, PRODUCT, DISCOUNT, uncovered)

    def singletons(self, items: torch.Tensor) -> torch.Tensor | None:
        return self.matrix.sums(items) if self.weights is None else None

    def fuse(self, core: Core) -> Fused:
        """Sure cover is a maximum of 0 and 1. Else 1 − Π (1 − p) is 1 − exp(−Σ h), for the hazards h = −log(1 − p)."""
        weights = host_weights(self.weights, self.matrix.width)
        fixed, rows = (host_rows(self.matrix, items, core.meter) for items in (core.fixed, core.items))
        np.multiply.at(weights, fixed.indices, 1 - fixed.data)
        if (rows.data == 1).all():
            rows.data = weights[rows.indices]
            return fuse_cover(packed(rows, may_be_dense=False))
        with np.errstate(divide="ignore"):
            rows.data = np.minimum(-np.log1p(-rows.data), _MOST_HAZARD)
        return Columns(rows, weights, np.zeros(len(weights))).fuse(totals.CHANCE)
