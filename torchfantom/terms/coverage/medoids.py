"""The cost of k-medoids, with its sign turned: Σ_i w_i max_{j∈S} −d_ij. It is coverage that starts below zero."""

import numpy as np
import torch

from torchfantom.kernels.summands import PRODUCT
from torchfantom.matrices.contract import Matrix
from torchfantom.matrices.shortlists import Shortlists
from torchfantom.runtime.device import download, upload
from torchfantom.runtime.memory import Budget
from torchfantom.terms.contract import Cuts, Domain, Relaxation
from torchfantom.terms.coverage.cuts import Levels
from torchfantom.terms.coverage.term import Coverage
from torchfantom.terms.rowsum.sums import weighted_sum

_SUM_ROUNDING = 1e-14


class MedoidCost(Coverage):
    """The first item gains the whole distance to the matrix's floor, so no value here is a sum of gains."""

    ceiling = 0.0
    is_cost = has_cost = True
    _most_unlisted = 0.0  # each one understates the cost

    def __init__(
        self,
        matrix: Matrix,
        weights: torch.Tensor | None,
        budget: Budget,
        accuracy: float,
        neighbors: int | None = None,
        unreachable: float | None = None,
    ) -> None:
        """`accuracy` is the relative error of the distances, and `unreachable` the one that stands for infinity."""
        super().__init__(matrix, weights, budget, neighbors)
        self.accuracy = accuracy
        self.unreachable = unreachable
        self.needs_item = matrix.stored_entries is not None or (weights is not None and not weights.any())
        self.dtype = torch.float64
        self.nonnegative = False
        self.empty = weighted_sum(matrix.new_state(1)[0], weights)

    def caveat(self, items: np.ndarray) -> str | None:
        if self.unreachable is None or not len(items):
            return super().caveat(items)
        if not (missed := self._count_targets(download(self.matrix.column_peaks(items)) <= -self.unreachable)):
            return super().caveat(items)
        return (
            f"{missed} of {self.matrix.width} targets are unreachable from every chosen item, and the cost counts "
            f"each as {self.unreachable:.3g} away. Allow more items, or give those targets a weight of 0."
        )

    def values(self, mask: torch.Tensor) -> torch.Tensor:
        return upload(np.array([self.value(row.nonzero()[0]) for row in mask.numpy(force=True)], float), self.device)

    def shortlisted(self, lists: Shortlists) -> None:
        """Each list has a floor of its own."""

    def singletons(self, items: np.ndarray) -> np.ndarray:
        if self.matrix.stored_entries is not None:
            return super().singletons(items)
        return self._values_alone(items) - self.empty

    def relax(self, domain: Domain) -> Relaxation:
        """The true distances are at least a share of the computed ones, and so is the true cost."""
        share, rounding = 1 - self.accuracy, self.rounding(0)
        if domain.most == 1 and not len(domain.base) and self.matrix.stored_entries is None:
            alone = (1 - rounding.relative) * self._values_alone(domain.items)
            offset = (1 - _SUM_ROUNDING) * self.empty + rounding.once
            return Relaxation(Cuts.one(offset, alone - self.empty).times(share))
        lowest = self._lowest_levels(domain.best)
        return Relaxation(None, Levels(self.matrix, self.weights, rounding, domain, share, lowest))

    def is_integral(self, items: np.ndarray) -> bool:
        whole_floor = not self.matrix.new_state(1).frac().any()
        return not self.accuracy and whole_floor and super().is_integral(items)

    def _lowest_levels(self, chosen: np.ndarray) -> torch.Tensor:
        """`[targets]`. No further item gains more than the whole cost, so no chosen one needs a larger slope."""
        best, value = self.matrix.new_state(1)[0], self.value(chosen)
        weights = torch.ones_like(best) if self.weights is None else self.weights
        if self.matrix.stored_entries is not None:
            return torch.where(weights > 0, value / weights, -torch.inf)
        best, _, owner = self._leaders(chosen)
        served = weights.new_zeros(len(chosen) + 1).index_put_((owner,), weights, accumulate=True)[owner]
        return torch.where(served > 0, best + value / served, -torch.inf)

    def _values_alone(self, items: np.ndarray) -> np.ndarray:
        weights = self.matrix.new_state(1).fill_(1) if self.weights is None else self.weights
        return download(self.matrix.reduce(PRODUCT, weights, upload(items, self.device)))
