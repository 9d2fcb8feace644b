"""The penalty that facility location and graph cut share: −Σ_{i,j∈S} s_ij."""

import numpy as np
import torch

from torchfantom.kernels.native import Native, native
from torchfantom.kernels.terms import ADD, PRODUCT
from torchfantom.objectives.base import Objective, Rounding
from torchfantom.objectives.rowwise import OverMatrix, RowState
from torchfantom.objectives.state import NativeState, State
from torchfantom.runtime.device import download, upload
from torchfantom.runtime.meter import Meter
from torchfantom.similarity.computed import Computed
from torchfantom.similarity.dense import Dense
from torchfantom.similarity.matrix import Matrix

_MOST_SPREAD = 2**26  # entries up to which Eq. 3's features are copied for each group


def redundancy_over(matrix: Matrix) -> "Redundancy":
    """The factorised form where the similarity is a plain inner product, else the form that reads its rows."""
    if isinstance(matrix, Computed) and matrix.metric.factorises:
        features = matrix.metric.left
        if matrix.groups is None:
            return FactorisedRedundancy(Dense(features), matrix)
        if max(matrix.groups.member.host.nnz, matrix.groups.member.width) * features.shape[1] <= _MOST_SPREAD:
            return FactorisedRedundancy(matrix.groups.spread(features), matrix)
    return Redundancy(matrix, matrix)


class Redundancy(OverMatrix):
    """The state is each item's similarity to the set."""

    _passes = 0

    def __init__(self, matrix: Matrix, similarity: Matrix) -> None:
        super().__init__(matrix, monotone=False)
        self._own = similarity.diagonal()  # [items]
        self._entry_error, self._cost, self._batch = similarity.error, 4, 1

    def start(self, lanes: int) -> State:
        return _Overlaps(self._matrix, self._own, lanes)

    def totals(self, items: torch.Tensor) -> torch.Tensor:
        """Each item's similarity to all items."""
        return self._matrix.sums(items)

    def all_totals(self, items: torch.Tensor, meter: Meter) -> torch.Tensor:
        """`totals` for a solver's candidates."""
        return self._matrix.prepare(items, meter, 1).all_sums(items, meter)

    def _prepare(self, items: torch.Tensor, meter: Meter) -> Objective:
        return self._with(_matrix=self._matrix.prepare(items, meter, self._passes))

    def _singletons(self, items: torch.Tensor) -> torch.Tensor:
        return -self._own[items]

    def _value(self, items: np.ndarray) -> float:
        return -float(self._within(upload(items, self.device)).sum()) / 2

    def _losses(self, items: np.ndarray) -> np.ndarray:
        rows = upload(items, self.device)
        return download(self._own[rows] - self._within(rows))

    def _least_gains(self, items: np.ndarray) -> np.ndarray:
        rows = upload(items, self.device)
        both = 2 * self.totals(rows) if self._symmetric else self.totals(rows) + self._matrix.transposed().sums(rows)
        return download(self._own[rows] - both)

    def _rounding(self, size: int) -> Rounding:
        return super()._rounding(size)._replace(each=(2 * size + 1) * self._entry_error)

    @property
    def _symmetric(self) -> bool:
        return self._matrix.symmetric

    def _within(self, items: torch.Tensor) -> torch.Tensor:
        """For each of the items, Σ_i (s_ij + s_ji) over them."""
        sums = torch.zeros(len(items), dtype=torch.float64, device=self.device)
        for chunk, block in self._matrix.blocks(items):
            among = block[:, items].double()
            sums += among.sum(0)
            sums[chunk] += among.sum(1)
        return sums


class FactorisedRedundancy(Redundancy):
    """s_ij = x_i · x_j, so the state is the sum of the set's features and no similarity is ever formed."""

    def __init__(self, features: Matrix, similarity: Matrix) -> None:
        super().__init__(features, similarity)
        self._cost = features.cost
        self._all = features.column_sums(Meter())[None]  # [1, features]

    def start(self, lanes: int) -> State:
        return _FeatureSums(self._matrix, self._own, lanes)

    def totals(self, items: torch.Tensor) -> torch.Tensor:
        return self._matrix.reduce(PRODUCT, self._all, items)

    def tangent(self, items: np.ndarray, shares: np.ndarray, others: np.ndarray) -> tuple[float, np.ndarray]:
        """For v = Σ share · x over `items`: ‖v‖², and v · x for each of `others`."""
        vector = self._weighted_sum(upload(items, self.device), upload(shares, self.device))
        return float(vector.double().square().sum()), download(
            self._matrix.reduce(PRODUCT, vector, upload(others, self.device))
        )

    def all_totals(self, items: torch.Tensor, meter: Meter) -> torch.Tensor:
        return self.totals(items)

    @property
    def _symmetric(self) -> bool:
        return True

    def _within(self, items: torch.Tensor) -> torch.Tensor:
        total = self._weighted_sum(items, torch.ones(len(items), dtype=torch.float64, device=self.device))
        return 2 * self._matrix.reduce(PRODUCT, total, items).double()

    def _weighted_sum(self, items: torch.Tensor, shares: torch.Tensor) -> torch.Tensor:
        total = self._matrix.new_state(1).double()
        for chunk, block in self._matrix.blocks(items):
            total += (block * shares[chunk, None]).sum(0)
        return total.to(self.dtype)


class _Overlaps(NativeState):
    def __init__(self, matrix: Matrix, own: torch.Tensor, lanes: int) -> None:
        overlap = matrix.new_state(lanes)  # [lanes, items]
        super().__init__(overlap)
        self.sides = [
            side.bind(PRODUCT, overlap) for side in ([matrix] if matrix.symmetric else [matrix, matrix.transposed()])
        ]
        self.overlap, self.own = native(overlap), native(own)

    def _gains(self, lanes: Native, items: Native) -> Native:
        return -2 // len(self.sides) * self.overlap[lanes, items] - self.own[items]

    def _add(self, lanes: Native, items: Native) -> None:
        for side in self.sides:
            side.fold(ADD, lanes, items)


class _FeatureSums(RowState):
    def __init__(self, features: Matrix, own: torch.Tensor, lanes: int) -> None:
        super().__init__(features, PRODUCT, ADD, features.new_state(lanes))
        self.own = native(own)

    def _gains(self, lanes: Native, items: Native) -> Native:
        return -2 * self.kernel.gains(lanes, items) - self.own[items]
