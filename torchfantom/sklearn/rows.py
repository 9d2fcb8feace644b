"""Rows with their classes, costs and weights, and how well some of them stand for the others."""

from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp
import torch
from sklearn.utils import _safe_indexing

from torchfantom.inputs.arrays import as_csr, as_dense, is_sparse, stacked, to_numpy
from torchfantom.inputs.tables import is_table
from torchfantom.inputs.types import ArrayLike
from torchfantom.matrices.contract import Matrix
from torchfantom.matrices.stored import HostRows
from torchfantom.objectives.base import Objective, similarity_of, source_of
from torchfantom.objectives.facility_location import FacilityLocation
from torchfantom.objectives.medoids import Medoids
from torchfantom.runtime.device import CPU
from torchfantom.runtime.threads import own_threads
from torchfantom.similarity.distance_source import DistanceSource
from torchfantom.similarity.nearness import DistanceFunction
from torchfantom.similarity.source import Source
from torchfantom.sklearn.classes import joined

REPRESENTING = FacilityLocation, Medoids
_TRACE = 1e-7  # of the largest weight


class Rows(NamedTuple):
    """The first two are in the containers that they came in."""

    X: Any  # [rows, features]
    y: Any  # [rows], or None
    costs: np.ndarray | None  # [rows]
    weights: np.ndarray | None  # [rows]: how many rows each stands for, unless that is 1
    places: np.ndarray  # [rows]: counted from the start of the stream

    @property
    def eligible(self) -> np.ndarray:
        """Bool `[rows]`: a row of weight 0 is as good as absent."""
        return np.ones(len(self.places), bool) if self.weights is None else self.weights > 0

    def take(self, indices: np.ndarray) -> "Rows":
        X, y, costs, weights = (None if column is None else take(column, indices) for column in self[:-1])
        return Rows(X, y, costs, weights, self.places[indices])

    def standing_for(self, weights: np.ndarray | None) -> "Rows":
        """A row that stands for none, as a repeat does, keeps a trace of weight, so that it may be chosen again."""
        return self._replace(weights=None if weights is None else np.maximum(weights, _TRACE * weights.max(initial=0)))

    def then(self, batch: "Rows", *, has_classes: bool) -> "Rows":
        """These rows and the batch's, as arrays. Unless it `has_classes`, y is only carried along."""
        for name, mine, theirs in (("y", self.y, batch.y), ("costs", self.costs, batch.costs)):
            if (mine is None) != (theirs is None):
                raise ValueError(f"{name} came with some batches of this stream and not with others. Pass it with all.")
        features = stacked([as_rows(self.X), as_rows(batch.X)])
        weights = [np.ones(len(rows.places)) if rows.weights is None else rows.weights for rows in (self, batch)]
        return Rows(
            features,
            None if self.y is None else joined(self.y, batch.y, has_classes=has_classes),
            None if self.costs is None else np.concatenate([self.costs, batch.costs]),
            np.concatenate(weights),
            np.concatenate([self.places, batch.places]),
        )


class Likeness(NamedTuple):
    """How a new row finds its representative: by a similarity's `metric`, or else by a `distance`."""

    metric: str | None
    distance: str | DistanceFunction | None = None

    @staticmethod
    def of(objective: Objective, otherwise: str | None) -> "Likeness":
        """Similarities that fall with the distance are replaced by it, since far from all rows they are all 0."""
        source = source_of(objective)
        if isinstance(source, DistanceSource):
            return Likeness(None, source.distance)
        metric = (otherwise or "cosine") if source is None else source.metric
        return Likeness(None, "euclidean") if metric in ("rbf", "euclidean") else Likeness(metric)

    @property
    def is_precomputed(self) -> bool:
        return "precomputed" in self

    @own_threads
    def nearest(self, X: ArrayLike, chosen: ArrayLike, indices: np.ndarray, fitted: int) -> np.ndarray:
        """Each row's most alike among the `chosen` rows, as a position. They are the `indices` of so many `fitted`."""
        if self.is_precomputed:
            table, own = _as_matrix(X), to_numpy(_as_matrix(chosen), "X")
            is_as_fitted = table.shape[0] == fitted and np.array_equal(to_numpy(table[indices], "X"), own)
            columns = own.T if is_as_fitted else to_numpy(table[:, indices], "X")  # in fit, the rows are what serves
            return columns.argmax(1) if self.metric else columns.argmin(1)
        matrix: Matrix
        if self.distance is None:  # with their signs, so that the least unlike row wins where none is alike
            options: dict[str, Any] = {"targets": as_rows(X), "signed": True, "derived": True}
            matrix = Source(as_rows(chosen), self.metric or "cosine", None, None, None, **options).in_full()
        else:
            matrix = DistanceSource(as_rows(chosen), self.distance, None, None, targets=as_rows(X)).matrix
        return matrix.most_similar(np.arange(len(indices))).numpy(force=True)


def _as_matrix(X: ArrayLike) -> HostRows:
    """A precomputed one, in which distances may be infinite."""
    if is_sparse(X) or (table := to_numpy(X, "X")).ndim != 2 or np.isnan(table).any():
        return as_rows(X)
    return table


@own_threads
def as_rows(X: ArrayLike) -> HostRows:
    axes = "rows", "features"
    if getattr(X, "ndim", None) == 1 and not is_sparse(X) and to_numpy(X, "X").ndim == 1:  # in scikit-learn's words
        raise ValueError("X is 1-D. Reshape your data to [rows, features].")
    return as_csr(X, "X", axes) if is_sparse(X) else as_dense(X, "X", axes, CPU).numpy()


def take(rows: Any, indices: np.ndarray) -> Any:
    """Some of the rows, in the container that they came in."""
    if is_table(rows):
        return rows.take(indices) if hasattr(rows, "take") else rows[indices]
    if isinstance(rows, torch.Tensor):
        strided = rows if rows.layout == torch.strided else rows.to_sparse_coo()
        return strided.index_select(0, torch.as_tensor(indices, device=rows.device))
    if sp.issparse(rows):
        return rows.tocsr()[indices]
    return _safe_indexing(rows if hasattr(rows, "__getitem__") else np.asarray(rows), indices)


def other_targets(objective: Objective) -> int | None:
    """The number of its `targets`, if it represents those in place of the rows."""
    source = source_of(objective)
    return None if source is None or source.targets is None else source.targets.n


def representatives(objective: Objective, chosen: np.ndarray, rows: Rows) -> np.ndarray | None:
    """`[targets]`: the position in `chosen` of the row that stands for each, if the objective represents rows."""
    if not (isinstance(objective, REPRESENTING) and len(chosen)):
        return None
    position = np.zeros(objective.n, np.int64)
    position[chosen] = np.arange(len(chosen))
    labels = position[objective.assign(chosen).numpy(force=True)]
    if isinstance(objective, FacilityLocation) and len(doubtful := np.flatnonzero(labels == 0)):
        source = similarity_of(objective)
        if source.metric != "precomputed" and source.targets is None and source.groups is None:
            features = as_rows(rows.X)  # `assign` gives the first those rows too that are similar to none
            likeness = Likeness.of(objective, None)
            labels[doubtful] = likeness.nearest(features[doubtful], features[chosen], chosen, objective.n)
    return labels


def represented(labels: np.ndarray | None, count: int, rows: Rows) -> np.ndarray | None:
    """`[count]`: the number or weight of the rows that each chosen one stands for."""
    return None if labels is None else np.bincount(labels, rows.weights, minlength=count)
