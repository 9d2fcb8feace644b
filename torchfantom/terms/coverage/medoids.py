"""The cost of k-medoids, with its sign turned: Σ_i w_i max_{j∈S} −d_ij. It is coverage that starts below zero."""

import numpy as np
import torch

from torchfantom.kernels.terms import PRODUCT
from torchfantom.matrices.contract import Matrix
from torchfantom.matrices.sparse import Sparse
from torchfantom.runtime.device import download, upload
from torchfantom.runtime.memory import Budget
from torchfantom.terms.contract import Cuts, Ground, Relaxation
from torchfantom.terms.coverage import Coverage
from torchfantom.terms.levels import Levels
from torchfantom.terms.rowwise import weighted_sum

_SUM_ROUNDING = 1e-14


class Cost(Coverage):
    """The first item gains the whole distance to the matrix's floor, so no value here is a sum of gains."""

    ceiling = 0.0
    is_cost = True

    def __init__(self, matrix: Matrix, weights: torch.Tensor | None, budget: Budget, accuracy: float) -> None:
        """`accuracy` is the relative error of the distances."""
        super().__init__(matrix, weights, budget)
        self.accuracy, self.dtype, self.nonnegative = accuracy, torch.float64, False
        self.empty = weighted_sum(matrix.new_state(1)[0], weights)

    def values(self, mask: torch.Tensor) -> torch.Tensor:
        return upload(np.array([self.value(row.nonzero()[0]) for row in mask.numpy(force=True)], float), self.device)

    def singletons(self, items: torch.Tensor) -> torch.Tensor | None:
        return None if isinstance(self.matrix, Sparse) else self._values_alone(items).double() - self.empty

    def relax(self, ground: Ground) -> Relaxation:
        """The true distances are at least a share of the computed ones, and so is the true cost."""
        share, rounding = 1 - self.accuracy, self.rounding(0)
        if ground.most == 1 and not len(ground.base) and not isinstance(self.matrix, Sparse):
            alone = (1 - rounding.relative) * download(self._values_alone(upload(ground.items, self.device)))
            offset = (1 - _SUM_ROUNDING) * self.empty + rounding.once
            return Relaxation(Cuts.one(offset, alone - self.empty).times(share))
        value = self.value(ground.best)  # in a better set, no one target costs as much
        lowest = value if self.weights is None else torch.where(self.weights > 0, value / self.weights, -torch.inf)
        return Relaxation(None, Levels(self.matrix, self.weights, rounding, ground, share, lowest))

    def is_whole(self, items: np.ndarray) -> bool:
        whole_floor = not self.matrix.new_state(1).frac().any()
        return not self.accuracy and whole_floor and super().is_whole(items)

    def _values_alone(self, items: torch.Tensor) -> torch.Tensor:
        weights = self.matrix.new_state(1).fill_(1) if self.weights is None else self.weights
        return self.matrix.reduce(PRODUCT, weights, items)
