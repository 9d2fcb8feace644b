"""The first term of facility location."""

from collections.abc import Iterable
from functools import reduce

import numpy as np
import torch

from torchfantom.kernels.native import Native, on_host
from torchfantom.kernels.shortlist import Shortlists
from torchfantom.kernels.terms import EXCESS, MAX
from torchfantom.objectives.base import Rounding
from torchfantom.objectives.rowwise import OverMatrix, RowState
from torchfantom.objectives.state import State
from torchfantom.runtime.device import download, upload
from torchfantom.runtime.memory import Budget
from torchfantom.similarity.computed import Computed
from torchfantom.similarity.dense import Dense
from torchfantom.similarity.matrix import Matrix
from torchfantom.similarity.sparse import Sparse

_LISTED_WIDTH = 2048  # shorter rows are quicker to read whole


class Coverage(OverMatrix):
    """Σ_i w_i max_{j∈S} s_ij."""

    def __init__(self, matrix: Matrix, weights: torch.Tensor | None, budget: Budget) -> None:
        super().__init__(matrix, monotone=True)
        self._weights, self._budget = weights, budget  # [targets]

    def start(self, lanes: int) -> State:
        matrix = self._matrix
        if (
            lanes == 1
            and matrix.width >= _LISTED_WIDTH
            and on_host(self.device)
            and isinstance(matrix, Dense | Computed)
        ):
            return _ListedState(matrix, self._weights, self._budget)
        return RowState(matrix, EXCESS, MAX, matrix.new_state(lanes), self._weights)

    def excess(self, levels: torch.Tensor, items: torch.Tensor) -> np.ndarray:
        """Σ_i w_i (s_ij − level_i)₊ for each item."""
        return download(self._matrix.reduce(EXCESS, levels, items, self._weights))

    def weighted_sum(self, levels: torch.Tensor) -> float:
        return (levels if self._weights is None else levels.double() * self._weights).sum(dtype=torch.float64).item()

    def cover(self, items: np.ndarray) -> torch.Tensor:
        """`[targets]`: the largest similarity to any of the items."""
        matrix, rows = self._matrix, upload(items, self.device)
        if isinstance(matrix, Sparse):
            return matrix.new_state(1)[0].scatter_reduce_(0, *matrix.entries(rows)[1:], "amax")
        peaks = (block.amax(0) for _, block in matrix.blocks(rows))
        return reduce(torch.maximum, peaks) if len(items) else matrix.new_state(1)[0]

    def runner_up(self, items: np.ndarray) -> torch.Tensor:
        """`[targets]`: the second largest similarity to the items."""
        best, second = self._matrix.new_state(2)
        for _, block in self._matrix.blocks(upload(items, self.device)):
            for row in block:
                torch.maximum(second, torch.minimum(best, row), out=second)
                torch.maximum(best, row, out=best)
        return second

    def _singletons(self, items: torch.Tensor) -> torch.Tensor | None:
        return self._matrix.sums(items) if self._weights is None else None

    def _value(self, items: np.ndarray) -> float:
        return self.weighted_sum(self.cover(items))

    def _losses(self, items: np.ndarray) -> np.ndarray:
        return self.excess(self.runner_up(items), upload(items, self.device))

    def _rounding(self, size: int) -> Rounding:
        total = self._matrix.width if self._weights is None else float(self._weights.sum())
        return super()._rounding(0)._replace(once=self._matrix.error * total)  # a maximum adds no rounding


class _ListedState(RowState):
    """One lane on the CPU, which reads only the entries above its coverage once they are few."""

    def __init__(self, matrix: Dense | Computed, weights: torch.Tensor | None, budget: Budget) -> None:
        super().__init__(matrix, EXCESS, MAX, matrix.new_state(1), weights)
        self.matrix, self.weights, self.budget = matrix, weights, budget
        self.lists: Shortlists | None = None

    def _gains(self, lanes: Native, items: Native) -> Native:
        if self.lists is None and len(items) == 1:  # a set is being replayed, and no row will be read twice
            return super()._gains(lanes, items)
        self.lists = lists = self.lists or Shortlists(self.matrix.n, self.level[0], self.weights, self.budget)
        if (listed := lists.read(items)) is None:
            return super()._gains(lanes, items)
        sums, missing = listed

        def scan(tiles: Iterable[torch.Tensor], rows: np.ndarray, chunk: slice) -> None:
            sums[missing[chunk]] = lists.scan(tiles, rows, items[missing[chunk]])

        if len(missing):
            self.matrix.visit_tiles(items[missing], scan)
        return sums
