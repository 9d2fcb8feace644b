"""From the user's `data` and `distance` to a matrix of distances with their sign turned."""

from dataclasses import replace
from typing import Any

import numpy as np
import scipy.sparse as sp
import torch

from torchfantom.inputs.arrays import as_dense, is_sparse
from torchfantom.inputs.precision import are_ordinary_weights, is_ordinary
from torchfantom.inputs.scalars import as_count
from torchfantom.inputs.types import ArrayLike
from torchfantom.matrices.computed import Computed
from torchfantom.matrices.contract import Matrix
from torchfantom.matrices.dense import Dense
from torchfantom.matrices.sparse import Sparse
from torchfantom.matrices.stored import Pair, Stored
from torchfantom.runtime.device import DeviceLike, is_placed, resolve_device, upload
from torchfantom.runtime.memory import Budget, allocate
from torchfantom.runtime.meter import Meter
from torchfantom.runtime.threads import split_on
from torchfantom.similarity import nearness
from torchfantom.similarity.mistakes import warn_of_false_distances
from torchfantom.similarity.nearness import ByFunction, DistanceFunction
from torchfantom.similarity.neighbors import find_nearest
from torchfantom.similarity.pairs import both_widened, compacted
from torchfantom.similarity.precomputed import read_weights, require_weighted_range
from torchfantom.similarity.source import as_budget, read_pair
from torchfantom.similarity.unreachable import survey

DISTANCES = ("euclidean", "sqeuclidean", "manhattan", "cosine", "jaccard", "precomputed")
_ROWS_AT_ONCE = 1024
_ENTRIES_AT_ONCE = {"cpu": 2**19, "cuda": 2**28}  # that stay in the cache, or fill a GPU
_BEYOND = 2.0  # times the largest distance: what the empty set costs, so that any one item does better


class DistanceSource:
    """The checked arguments of `Medoids`, in a precision that holds them.

    Distances that are only `thresholded` are computed in float64, and a function is not asked for all of them first.
    """

    def __init__(
        self,
        data: ArrayLike,
        distance: str | DistanceFunction,
        memory_budget: int | None,
        device: DeviceLike,
        *,
        targets: ArrayLike | None = None,
        weights: ArrayLike | None = None,
        neighbors: int | None = None,
        thresholded: bool = False,
    ) -> None:
        if not callable(distance) and not (isinstance(distance, str) and distance in DISTANCES):
            names = ", ".join(map(repr, DISTANCES))
            raise ValueError(f"distance={distance!r} is unknown. Use one of {names}, or a function of two blocks.")
        self.distance = distance
        self.data: Stored | None = None  # [items, features], unless the distances are precomputed
        self.targets: Stored | None = None
        self.neighbors = None if neighbors is None else as_count(neighbors, "neighbors", least=1)
        self.device = resolve_device(device, data)
        self.is_placed = is_placed(device, data)
        self.budget = as_budget(memory_budget, self.device)
        self.accuracy = 0.0  # the relative error of the matrix's entries
        self.unreachable: float | None = None  # the distance that stands for infinity, if there is such a pair
        self.matrix: Matrix  # [items, targets], whatever `neighbors` is
        if distance == "precomputed":
            given = _read_distances(data, targets, self.device)
            counts = read_weights(weights, given.shape[1], "targets", self.device)
            self.matrix, self.unreachable = _precomputed(given, counts)
        else:
            pair = read_pair(data, targets, self.device)
            pair = both_widened(pair) if thresholded and not callable(distance) else pair
            self.data, self.targets = pair[0], None if targets is None else pair[1]
            counts = read_weights(weights, pair[1].n, "targets", self.device)
            if callable(distance):
                self.matrix, self.unreachable = _by_function(distance, pair, counts, self.budget, thresholded)
            else:
                self.matrix, self.accuracy = _named(distance, pair, counts, self.budget)
        self.weights = None if counts is None else counts.to(self.matrix.dtype)  # [targets]

    def arguments(self) -> dict[str, Any]:
        if self.data is None:
            return self._settings() | {"data": self._given_rows(torch.arange(self.matrix.n, device=self.device))}
        return self._settings() | self.data.as_argument("data")

    def only(self, rows: np.ndarray) -> dict[str, Any]:
        """The arguments that build the like of it on just these rows."""
        items, own_targets = upload(rows, self.device), self.targets is None
        if self.data is None:
            own_targets = self.matrix.n == self.matrix.width
            data = self._given_rows(items)[:, items if own_targets else slice(None)]
        else:
            data = self.data.given_rows(rows)
        weights = self.weights[items] if self.weights is not None and own_targets else self.weights
        return self._settings() | {"data": data, "weights": weights, "device": self.device}

    def _given_rows(self, items: torch.Tensor) -> torch.Tensor:
        rows = self.matrix.rows(items).neg_()
        return rows if self.unreachable is None else rows.masked_fill_(rows >= self.unreachable, torch.inf)

    def _settings(self) -> dict[str, Any]:
        return {
            "distance": self.distance,
            "targets": None if self.targets is None else self.targets.as_given(),
            "weights": self.weights,
            "neighbors": self.neighbors,
            "memory_budget": self.budget.limit,
        }

    def to_targets(self) -> Matrix:
        """With `neighbors`, each target's floor is the nearest item that it does not keep."""
        matrix = self.matrix
        if self.neighbors is None or self.neighbors >= matrix.n:
            return matrix
        items, values = find_nearest(matrix, self.neighbors + 1)  # [targets, neighbors + 1], nearest first
        entries = values[:, :-1].ravel(), items[:, :-1].ravel(), np.arange(matrix.width + 1) * self.neighbors
        by_item = sp.csr_array(entries, shape=(matrix.width, matrix.n)).T.tocsr()
        return Sparse(by_item, self.device, error=matrix.error, floor=upload(values[:, -1].copy(), self.device))


def _read_distances(data: ArrayLike, targets: ArrayLike | None, device: torch.device) -> torch.Tensor:
    if targets is not None:
        raise ValueError("targets has no meaning for distance='precomputed', whose columns are the targets. Drop it.")
    if is_sparse(data):
        raise ValueError(
            "data is sparse, so a distance of 0 cannot be told from a missing one. "
            "Pass a dense matrix, or the features with neighbors=."
        )
    given = as_dense(data, "data", ("items", "targets"), device, check=False)
    nearness.require_distances(given, "data")
    warn_of_false_distances(given)
    return given


def _precision(dtype: torch.dtype, top: float, weights: torch.Tensor | None) -> torch.dtype:
    require_weighted_range("data", top, weights)
    fits = is_ordinary(top) and (weights is None or are_ordinary_weights(weights))
    return dtype if fits else torch.float64


def _floor(top: float, targets: int, dtype: torch.dtype, device: torch.device) -> torch.Tensor:
    return torch.full((targets,), -_BEYOND * (top or 1.0), dtype=dtype, device=device)


def _precomputed(given: torch.Tensor, weights: torch.Tensor | None) -> tuple[Matrix, float | None]:
    """The matrix, and the distance that stands for infinity."""
    top, unreachable = survey(lambda: given.split(_ROWS_AT_ONCE))
    dtype, device = _precision(given.dtype, top, weights), given.device
    Budget(device).require(given.numel() * dtype.itemsize, "A copy of data", "Pass features instead.")
    entries = allocate(given.shape, dtype, device, zero=False)

    def fill(rows: slice) -> None:
        block = entries[rows].copy_(given[rows]).neg_()
        if unreachable is not None:
            block.clamp_(min=-top)

    split_on(device, fill, len(given), max(_ENTRIES_AT_ONCE[device.type] // max(given.shape[1], 1), 1))
    return Dense(entries, floor=_floor(top, given.shape[1], dtype, device)), unreachable


def _named(name: str, pair: Pair, weights: torch.Tensor | None, budget: Budget) -> tuple[Matrix, float]:
    """The matrix, and the relative error of its entries."""
    metric = nearness.named(name, compacted(pair))
    dtype = _precision(pair[0].dtype, metric.top, weights)
    floor = _floor(metric.top, pair[1].n, dtype, budget.device)
    return Computed(metric, dtype, budget, floor=floor), metric.accuracy + torch.finfo(dtype).eps


def _by_function(
    function: DistanceFunction, pair: Pair, weights: torch.Tensor | None, budget: Budget, thresholded: bool
) -> tuple[Matrix, float | None]:
    """The matrix, and the distance that stands for infinity. That takes all rows, which are kept if they fit."""
    metric = ByFunction(*pair, 0.0, calls_user=True, function=function)
    matrix, items = Computed(metric, torch.float64, budget), torch.arange(pair[0].n, device=budget.device)
    if thresholded:
        matrix.rows(items[:1])  # so that a faulty function fails at once
        return matrix, None
    prepared = matrix.prepare(items, Meter(), 1)
    top, unreachable = survey(lambda: (-block for _, block in prepared.blocks(items)))
    require_weighted_range("data", top, weights)
    floor = _floor(top, matrix.width, matrix.dtype, budget.device)
    stored = Dense(prepared.values.clamp_(min=-top), floor=floor) if isinstance(prepared, Dense) else None
    metric = replace(metric, unreachable=unreachable)
    return Computed(metric, matrix.dtype, budget, floor=floor, stored=stored), unreachable
