"""The lanes of coverage: each holds every target's largest similarity to its set."""

from collections.abc import Iterable

import numpy as np
import torch

from torchfantom.kernels.native import Native, as_array, on_host
from torchfantom.kernels.shortlist import Shortlists
from torchfantom.kernels.terms import EXCESS, MAX
from torchfantom.matrices.computed import Computed
from torchfantom.matrices.contract import Matrix
from torchfantom.matrices.dense import Dense
from torchfantom.matrices.grouped import ByGroup, Grouped
from torchfantom.runtime.memory import Budget
from torchfantom.terms.contract import Lanes
from torchfantom.terms.lanes import TensorLanes
from torchfantom.terms.rowwise import RowLanes

_LISTED_WIDTH = 2048  # shorter rows are quicker to read whole
_LISTED_SIZE = 10  # of the set, below which stored rows have too many entries left to be worth listing
_LISTED_AHEAD = 256  # rows


def cover_lanes(matrix: Matrix, lanes: int, weights: torch.Tensor | None, budget: Budget) -> Lanes:
    may_list = lanes == 1 and on_host(matrix.device)
    if isinstance(matrix, Grouped):
        return _ListedGroups(matrix, weights, budget) if may_list else _GroupLanes(matrix, lanes, weights)
    if may_list and matrix.width >= _LISTED_WIDTH and isinstance(matrix, Dense | Computed):
        return _ListedLane(matrix, weights, budget)
    return RowLanes(matrix, EXCESS, MAX, matrix.new_state(lanes), weights)


class _GroupLanes(TensorLanes):
    def __init__(self, matrix: Grouped, lanes: int, weights: torch.Tensor | None) -> None:
        super().__init__(*(block.new_state(lanes) for block in matrix.of_group))
        self.kernel = ByGroup(matrix, EXCESS, self.tensors, weights)

    def gains(self, lanes: Native, items: Native) -> Native:
        return self.kernel.gains(lanes, items)

    def add(self, lanes: Native, items: Native) -> None:
        self.kernel.fold(MAX, lanes, items)


class _ListedLane(RowLanes):
    """One lane on the CPU, which reads only the entries above its coverage once they are few."""

    def __init__(self, matrix: Dense | Computed | Grouped, weights: torch.Tensor | None, budget: Budget) -> None:
        super().__init__(matrix, EXCESS, MAX, matrix.new_state(1), weights)
        self.matrix, self.weights, self.budget = matrix, weights, budget
        self.lists: Shortlists | None = None
        self.size = 0  # at least
        self.listed_from, self.widest = _LISTED_SIZE if isinstance(matrix, Dense) else 0, matrix.width

    def add(self, lanes: Native, items: Native) -> None:
        super().add(lanes, items)
        self.size += 1

    def gains(self, lanes: Native, items: Native) -> Native:
        replaying = self.lists is None and len(items) == 1  # then no row will be read twice
        if replaying or self.size < self.listed_from:
            return super().gains(lanes, items)
        self.lists = self.lists or Shortlists(self.matrix.n, self.widest, self.level[0], self.weights, self.budget)
        if (listed := self.lists.read(as_array(items))) is None:
            return super().gains(lanes, items)
        sums, missing = listed
        if len(missing):
            sums[missing] = self.scan(self.lists, items[missing])
        return sums

    def scan(self, lists: Shortlists, items: np.ndarray) -> np.ndarray:
        """The gains of items that have no lists yet."""
        return _scan(lists, self.matrix, items, items, slice(0, self.widest))


class _ListedGroups(_ListedLane):
    """The lists of all groups are read in one call."""

    matrix: Grouped

    def __init__(self, matrix: Grouped, weights: torch.Tensor | None, budget: Budget) -> None:
        super().__init__(matrix, weights, budget)
        self.tensors = tuple(self.level[:, matrix.columns_of(group)] for group in range(len(matrix.of_group)))
        self.listed_from, self.widest = _LISTED_SIZE * matrix.n // matrix.widest, matrix.widest
        self.listed = [0] * len(matrix.of_group)  # how many of each group's rows have been looked at ahead of need

    def scan(self, lists: Shortlists, items: np.ndarray) -> np.ndarray:
        """A call for each group is dear, so it lists some of the group's other rows ahead of need."""
        sums = np.empty(len(items))
        for group, block, places, rows, columns in self.matrix.pieces(items):
            members = self.matrix.order[columns]
            if len(rows) < _LISTED_AHEAD:
                ahead = np.arange(self.listed[group], min(self.listed[group] + _LISTED_AHEAD, block.n))
                self.listed[group] += len(ahead)
                rows = np.concatenate([rows, np.setdiff1d(ahead[lists.lacks(members[ahead])], rows, True)])
            sums[places] = _scan(lists, block, rows, members[rows], columns)[: len(places)]
        return sums


def _scan(lists: Shortlists, matrix: Matrix, rows: np.ndarray, items: np.ndarray, columns: slice) -> np.ndarray:
    """For `items`, whose similarities to the targets in `columns` are these rows of the matrix."""
    sums = np.empty(len(items))

    def scan(tiles: Iterable[torch.Tensor], own: np.ndarray, chunk: slice) -> None:
        sums[chunk] = lists.scan(tiles, own, items[chunk], columns)

    matrix.visit_tiles(rows, scan)
    return sums
