"""From the user's `data` and `metric` to a matrix."""

from typing import Any, TypeAlias

import numpy as np
import torch

from torchfantom.inputs.arrays import as_csr, as_dense, is_sparse
from torchfantom.inputs.labels import as_groups
from torchfantom.inputs.precision import are_ordinary_weights, is_ordinary, require_range
from torchfantom.inputs.scalars import as_count, as_number
from torchfantom.inputs.types import ArrayLike, Labels
from torchfantom.matrices.computed import Computed
from torchfantom.matrices.contract import Columns
from torchfantom.matrices.dense import Dense
from torchfantom.matrices.metric import Metric
from torchfantom.matrices.shared_groups import SharedGroups
from torchfantom.matrices.sparse import Sparse
from torchfantom.matrices.stored import Pair, Stored, some_of
from torchfantom.runtime.device import DeviceLike, is_placed, resolve_device, upload
from torchfantom.runtime.memory import Budget
from torchfantom.runtime.meter import Meter
from torchfantom.similarity import distances, metrics
from torchfantom.similarity.mistakes import warn_of_coordinates
from torchfantom.similarity.nearness import tanimoto
from torchfantom.similarity.neighbors import keep_nearest
from torchfantom.similarity.pairs import both_widened, compacted
from torchfantom.similarity.precomputed import read_similarity, read_weights, require_weighted_range, with_room

METRICS = ("cosine", "dot", "rbf", "euclidean", "jaccard", "precomputed")
Similarity: TypeAlias = Stored | Computed


class Source:
    """The checked arguments that objectives over a similarity have in common, in a precision that holds them.

    `share` is a factor that the objective applies to all similarities. `derived` marks rows that the library has taken
    from the user's, which have drawn their warnings already.
    """

    def __init__(
        self,
        data: ArrayLike,
        metric: str,
        bandwidth: float | None,
        memory_budget: int | None,
        device: DeviceLike,
        *,
        targets: ArrayLike | None = None,
        weights: ArrayLike | None = None,
        groups: Labels | None = None,
        query: ArrayLike | None = None,
        known: ArrayLike | None = None,
        share: float = 1.0,
        neighbors: int | None = None,
        signed: bool = False,
        derived: bool = False,
    ) -> None:
        if not isinstance(metric, str) or metric not in METRICS:
            raise ValueError(f"metric={metric!r} is unknown. Use one of {', '.join(map(repr, METRICS))}.")
        if bandwidth is not None and metric != "rbf":
            raise ValueError(f"bandwidth has no meaning for metric={metric!r}. Leave it out, or use metric='rbf'.")
        if targets is not None and metric == "precomputed":
            raise ValueError("targets has no meaning for metric='precomputed', whose columns are the targets. Drop it.")
        self.metric, self.signed = metric, signed
        self.bandwidth = None if bandwidth is None else as_number(bandwidth, "bandwidth", positive=True)
        self.neighbors = None if neighbors is None else as_count(neighbors, "neighbors", least=1)
        self.device = resolve_device(device, data)
        self.is_placed = is_placed(device, data)
        self.budget = as_budget(memory_budget, self.device)
        self.data: Stored  # [items, features], or the similarity itself
        self.targets: Stored | None = None  # [targets, features]
        self.sigma = 1.0  # the bandwidth in use, for "rbf"
        self.largest = 0.0  # the largest squared distance, for "euclidean"
        if metric == "precomputed":
            given = read_similarity(data, self.device, signed=signed)
            counts = read_weights(weights, given.width, "targets", self.device)
            self.data = with_room(given, "data", _factors(counts, share))
        else:
            pair = read_pair(data, targets, self.device)
            counts = read_weights(weights, pair[1].n, "targets", self.device)
            if metric == "cosine" and not derived:
                warn_of_coordinates(pair[0])
            pair = self._with_room(pair, _factors(counts, share))
            self.data, self.targets = pair[0], None if targets is None else pair[1]
        self.n, self.dtype = self.data.n, self.data.dtype
        self.weights = None if counts is None else counts.to(self.dtype)  # [targets]
        self.groups = None if groups is None else as_groups(groups)
        if self.groups is not None and (length := self.groups.member.shape[0]) != self.n:
            raise ValueError(f"groups has length {length}, but data has {self.n} items. Pass one entry for each.")
        self.query = None if query is None else self._read_rows(query, "query")
        self.known = None if known is None else self._read_rows(known, "known")
        if self.query is not None and not self.query.n:
            raise ValueError("query has no rows, so nothing would be worth covering. Pass some, or leave it out.")

    @property
    def has_own_targets(self) -> bool:
        precomputed = self.metric == "precomputed"
        return self.data.width == self.n if precomputed else self.targets is None

    def arguments(self) -> dict[str, Any]:
        """Those that were given, since not every objective takes them all."""
        tables = {"targets": self.targets, "query": self.query, "known": self.known}
        arguments = {
            **{name: rows.as_given() for name, rows in tables.items() if rows is not None},
            **self.data.as_argument("data"),
            "metric": self.metric,
            "bandwidth": self.bandwidth,
            "memory_budget": self.budget.limit,
            "weights": self.weights,
            "groups": None if self.groups is None else self.groups.member,
            "neighbors": self.neighbors,
        }
        return {name: value for name, value in arguments.items() if value is not None}

    def only(self, rows: np.ndarray) -> dict[str, Any]:
        """The arguments that build the like of it on just these rows."""
        arguments = self.arguments() | {"data": self.data.given_rows(rows)}
        for name, value in arguments.items():
            if name == "groups" or (name == "weights" and self.has_own_targets):
                arguments[name] = value[rows]
            elif name in ("data", "query", "known") and self.metric == "precomputed" and self.has_own_targets:
                arguments[name] = value[:, rows]
        return arguments

    def to_targets(self) -> Similarity:
        """`[items, targets]`, whatever `groups`, `query` and `known` are."""
        return self.nearest(self.in_full())

    def in_full(self) -> Similarity:
        """Likewise, and whatever `neighbors` is."""
        return self._matrix(self.targets)

    def square(self, needed_by: str) -> Similarity:
        """`[items, items]`, whatever `neighbors` is."""
        matrix = self._matrix(None)
        if matrix.n != matrix.width:
            shape = f"{matrix.n} x {matrix.width}"
            raise ValueError(f"data is {shape}, but {needed_by} compares items with each other. Pass a square matrix.")
        return matrix

    def of_rows(self, rows: Stored) -> Similarity:
        """`[rows, targets]`, for `query` or `known`."""
        if self.metric == "precomputed":
            return rows
        pair = rows, self.data if self.targets is None else self.targets
        pair = compacted(pair if rows.dtype == self.dtype else both_widened(pair))
        return Computed(self._metric(pair), pair[0].dtype, self.budget)

    def precisely(self, items: np.ndarray, others: np.ndarray) -> tuple[torch.Tensor, float]:
        """Float64 `[items, others]`, and its error. Where a precomputed pair has two similarities, it is the larger."""
        if self.metric == "precomputed":
            meter = Meter(progress=False)
            return torch.maximum(self.data.among(items, others, meter), self.data.among(others, items, meter).T), 0.0
        pair = some_of((self.data, self.data), upload(items, self.device), upload(others, self.device))
        matrix = Computed(self._metric(both_widened(compacted(pair))), torch.float64, self.budget, exact_twins=False)
        return matrix.rows(torch.arange(len(items), device=self.device)), matrix.error

    def among_items(self, needed_by: str) -> Similarity:
        """`[items, items]`, each entry multiplied by the number of `groups` that its items share."""
        matrix = self.nearest(self.square(needed_by))
        return matrix if self.groups is None else matrix.times_shared(SharedGroups(self.groups.member, self.device))

    def nearest(self, matrix: Similarity) -> Similarity:
        return matrix if self.neighbors is None else keep_nearest(matrix, self.neighbors)

    def _read_rows(self, rows: ArrayLike, name: str) -> Stored:
        """More rows like those of the data: features, or else similarities to the targets."""
        given, width = _read_points(rows, name, "rows", self.device), self.data.width
        if not given.n:
            return self.data.emptied()
        if given.width != width:
            what = "columns" if self.metric == "precomputed" else "features"
            raise ValueError(f"{name} has {given.width} {what}, but data has {width}. Pass rows like data's.")
        return given

    def _with_room(self, pair: Pair, weights: torch.Tensor | None) -> Pair:
        """The points in a precision that has room for their similarities. This also settles the metric's scale."""
        if self.metric == "cosine" and weights is None:  # the usual case, whose similarities are at most 1
            return pair
        if weights is not None and not are_ordinary_weights(weights):
            pair = both_widened(pair)
        size = 1.0  # of the largest similarities
        if self.metric == "rbf":
            self.sigma = self.bandwidth or distances.median_distance(compacted(pair))
        elif self.metric == "euclidean":
            dtype, self.largest = distances.euclidean_scale(compacted(pair))
            pair, size = both_widened(pair) if dtype == torch.float64 else pair, self.largest
        elif self.metric == "dot":
            peaks = [rows.peak() for rows in pair]
            require_range("data", *peaks)
            size = peaks[0] * peaks[1]
            pair = pair if all(is_ordinary(peak * peak) for peak in peaks) else both_widened(pair)
        require_weighted_range("data", size, weights)
        return pair

    def _matrix(self, targets: Stored | None) -> Similarity:
        if self.metric == "precomputed":
            return self.data
        is_scaled_by_all_rows = self.metric in ("rbf", "euclidean") and self.bandwidth is None
        columns = None if is_scaled_by_all_rows else Columns.ITEMS if targets is None else Columns.FIXED
        is_signed_cosine = self.signed and targets is None and self.metric == "cosine"
        if is_signed_cosine and (metric := metrics.signed_cosine(self.data)):
            return Computed(metric, torch.float64, self.budget, columns=columns, exact_twins=False)
        pair = compacted((self.data, self.data if targets is None else targets))
        if self.signed:  # determinants magnify rounding, and need only a few rows
            pair = both_widened(pair)
        exact_twins = not self.signed and self.metric != "jaccard"  # whose counts are exact anyway
        return Computed(self._metric(pair), pair[0].dtype, self.budget, columns=columns, exact_twins=exact_twins)

    def _metric(self, pair: Pair) -> Metric:
        if self.metric == "rbf":
            return metrics.rbf(pair, self.sigma)
        if self.metric == "euclidean":
            return metrics.euclidean(pair, self.largest)
        if self.metric == "jaccard":
            return tanimoto(pair)
        return metrics.inner_product(pair, cosine=self.metric == "cosine", signed=self.signed)


def as_budget(memory_budget: int | None, device: torch.device) -> Budget:
    return Budget(device, None if memory_budget is None else as_count(memory_budget, "memory_budget", least=1))


def _factors(weights: torch.Tensor | None, share: float) -> torch.Tensor | None:
    """What the similarities are multiplied by, if anything."""
    if share == 1:
        return weights
    return torch.tensor([share], dtype=torch.float64) if weights is None else share * weights


def read_pair(data: ArrayLike, targets: ArrayLike | None, device: torch.device) -> Pair:
    """Items and targets of one width and one precision, which is float32 only if that rounds neither."""
    items = _read_points(data, "data", "items", device)
    if targets is None:
        return items, items
    others = _read_points(targets, "targets", "targets", device)
    if items.n and others.n and others.width != items.width:
        raise ValueError(f"targets has {others.width} features, but data has {items.width}. Embed both alike.")
    if not others.n:  # an empty list has no width or precision of its own
        return items, items.emptied()
    if not items.n:
        return others.emptied(), others
    entries = others.values
    alike = entries.to(items.dtype)
    if others.dtype == items.dtype or torch.equal(alike.to(others.dtype), entries):
        return items, others.with_values(alike)
    return both_widened((items, others))


def _read_points(value: ArrayLike, name: str, axis: str, device: torch.device) -> Stored:
    axes = axis, "features"
    return Sparse(as_csr(value, name, axes), device) if is_sparse(value) else Dense(as_dense(value, name, axes, device))
