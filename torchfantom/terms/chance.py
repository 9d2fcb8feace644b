"""The expected weight of the concepts covered: Σ_c w_c (1 − Π_{j∈S} (1 − p_jc))."""

import torch

from torchfantom.kernels.terms import DISCOUNT, PRODUCT
from torchfantom.similarity.matrix import Matrix
from torchfantom.terms.contract import Lanes
from torchfantom.terms.rowwise import OverMatrix, RowLanes


class Chance(OverMatrix):
    def __init__(self, matrix: Matrix, weights: torch.Tensor | None) -> None:
        super().__init__(matrix, monotone=True)
        self.weights = weights  # [concepts]

    def start(self, lanes: int) -> Lanes:
        uncovered = self.matrix.new_state(lanes).add_(1 if self.weights is None else self.weights)
        return RowLanes(self.matrix, PRODUCT, DISCOUNT, uncovered)

    def singletons(self, items: torch.Tensor) -> torch.Tensor | None:
        return self.matrix.sums(items) if self.weights is None else None
