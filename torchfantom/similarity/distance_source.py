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
from torchfantom.matrices.stored import Stored
from torchfantom.runtime.device import DeviceLike, resolve_device, upload
from torchfantom.runtime.memory import Budget, allocate
from torchfantom.runtime.meter import Meter
from torchfantom.similarity import nearness
from torchfantom.similarity.mistakes import warn_of_false_distances
from torchfantom.similarity.nearness import ByFunction, DistanceFunction
from torchfantom.similarity.neighbors import find_nearest
from torchfantom.similarity.pairs import compacted
from torchfantom.similarity.precomputed import read_weights, require_weighted_range
from torchfantom.similarity.source import as_budget, read_pair
from torchfantom.similarity.unreachable import survey

DISTANCES = ("euclidean", "sqeuclidean", "manhattan", "cosine", "jaccard", "precomputed")
_ROWS_AT_ONCE = 1024
_BEYOND = 2.0  # times the largest distance: what the empty set costs, so that any one item does better


class DistanceSource:
    """The checked arguments of `Medoids`, in a precision that holds them."""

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
    ) -> None:
        if not callable(distance) and not (isinstance(distance, str) and distance in DISTANCES):
            names = ", ".join(map(repr, DISTANCES))
            raise ValueError(f"distance={distance!r} is unknown. Use one of {names}, or a function of two blocks.")
        self.distance = distance
        self.data: Stored | None = None  # [items, features], unless the distances are precomputed
        self.targets: Stored | None = None
        self.neighbors = None if neighbors is None else as_count(neighbors, "neighbors", least=1)
        self.device = resolve_device(device, data)
        self.budget = as_budget(memory_budget, self.device)
        self.accuracy = 0.0  # the relative error of the matrix's entries
        self.unreachable: float | None = None  # the distance that stands for infinity, if there is such a pair
        self.matrix: Matrix  # [items, targets], whatever `neighbors` is
        if distance == "precomputed":
            given = _read_distances(data, targets, self.device)
            counts = read_weights(weights, given.shape[1], "targets", self.device)
            top, self.unreachable = survey(lambda: given.split(_ROWS_AT_ONCE))
            dtype = _precision(given.dtype, top, counts)
            Budget(self.device).require(given.numel() * dtype.itemsize, "A copy of data", "Pass features instead.")
            entries = allocate(given.shape, dtype, self.device, zero=False).copy_(given).neg_()
            self.matrix = Dense(entries if self.unreachable is None else entries.clamp_(min=-top))
        else:
            pair = read_pair(data, targets, self.device)
            self.data, self.targets = pair[0], None if targets is None else pair[1]
            counts = read_weights(weights, pair[1].n, "targets", self.device)
            if callable(distance):
                by_function = ByFunction(*pair, 0.0, calls_user=True, function=distance)
                self.matrix = Computed(by_function, torch.float64, self.budget)
                top, self.unreachable = _survey_rows(self.matrix)
                if self.unreachable:
                    self.matrix = Computed(replace(by_function, unreachable=top), torch.float64, self.budget)
                require_weighted_range("data", top, counts)
            else:
                metric = nearness.named(distance, compacted(pair))
                top, dtype = metric.top, _precision(pair[0].dtype, metric.top, counts)
                self.matrix = Computed(metric, dtype, self.budget)
                self.accuracy = metric.accuracy + torch.finfo(dtype).eps
        self.weights = None if counts is None else counts.to(self.matrix.dtype)  # [targets]
        self.far = _BEYOND * (top or 1.0)
        self.matrix.floor = self.matrix.new_state(1)[0].fill_(-self.far)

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


def _survey_rows(matrix: Matrix) -> tuple[float, float | None]:
    """This takes all rows, so they are kept if they fit."""
    items = torch.arange(matrix.n, device=matrix.device)
    prepared = matrix.prepare(items, Meter(), 1)
    return survey(lambda: (-block for _, block in prepared.blocks(items)))
