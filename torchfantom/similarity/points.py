"""Rows of features, dense or sparse, and what the metrics do to them. Sparse rows stay sparse."""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np
import scipy.sparse as sp
import torch

from torchfantom.runtime.device import extremes, few_entries, upload
from torchfantom.runtime.memory import allocate
from torchfantom.similarity.sparse import Sparse

Points = torch.Tensor | Sparse  # [points, features]
HostRows: TypeAlias = np.ndarray | sp.csr_array
Pair = tuple[Points, Points]  # items and targets of one kind; the same object twice if the items are the targets

_DENSE_ENOUGH = 8  # entries for each stored one, up to which dense rows are quicker and hardly larger
_SAFE_LENGTHS = 1e-15, 1e15  # between them, float32 has room for the squares


def values(points: Points) -> torch.Tensor:
    """The stored entries, in any shape."""
    return points.csr.values if isinstance(points, Sparse) else points


def on_host(points: Points) -> HostRows:
    return points.host if isinstance(points, Sparse) else points.numpy(force=True)


def as_given(points: Points) -> torch.Tensor | sp.csr_array:
    """In a form that the public constructors take."""
    return points.host if isinstance(points, Sparse) else points


def terms(points: Points) -> int:
    """The most entries that one row stores."""
    return int(np.diff(points.host.indptr).max(initial=0)) if isinstance(points, Sparse) else points.shape[1]


def peak(points: Points) -> float:
    """The largest magnitude of an entry."""
    return max(map(abs, extremes(values(points))))


def row_peaks(points: Points) -> torch.Tensor:
    """`[points]`: the largest magnitude in each row."""
    if not values(points).numel():
        return values(points).new_zeros(points.shape[0])
    if isinstance(points, Sparse):
        return upload(abs(points.host).max(1).toarray().ravel(), points.device)
    return points.abs().amax(1)


def lengths(points: Points) -> torch.Tensor:
    """`[points]`: Euclidean norms."""
    if isinstance(points, Sparse):
        with np.errstate(over="ignore"):
            return upload(np.sqrt(points.host.power(2).sum(1)), points.device)
    return torch.linalg.vector_norm(points, dim=1)


def take(points: Points, rows: torch.Tensor) -> Points:
    if isinstance(points, Sparse):
        return Sparse(points.host[rows.numpy(force=True)], points.device)
    return points.index_select(0, rows)


def some_of(pair: Pair, items: torch.Tensor | None, targets: torch.Tensor | None) -> Pair:
    """`None` stands for all."""
    left = pair[0] if items is None else take(pair[0], items)
    if pair[1] is pair[0] and targets is items:
        return left, left
    return left, pair[1] if targets is None else take(pair[1], targets)


def none_of(points: Points) -> Points:
    """No rows, of the same kind, width and precision."""
    return take(points, upload(np.empty(0, np.int64), points.device))


def with_values(points: Points, entries: torch.Tensor) -> Points:
    """The same rows with other stored entries."""
    if not isinstance(points, Sparse):
        return entries
    host = points.host
    return Sparse(sp.csr_array((entries.numpy(force=True), host.indices, host.indptr), host.shape), points.device)


def widened(points: Points) -> Points:
    """In float64."""
    return points if points.dtype == torch.float64 else with_values(points, values(points).double())


def divided(points: Points, divisors: torch.Tensor) -> Points:
    """Each row over its own divisor."""
    if isinstance(points, Sparse):
        return with_values(points, points.csr.values / divisors.repeat_interleave(points.csr.starts.diff()))
    return torch.div(points, divisors[:, None], out=allocate(points.shape, points.dtype, points.device, zero=False))


def unit(points: Points) -> Points:
    """Rows of length 1, or 0."""
    norms = lengths(points)
    if not _are_safe(*extremes(norms)):
        peaks = row_peaks(points)
        points = divided(points, peaks.masked_fill(peaks == 0, 1))
        norms = lengths(points).clamp_(min=1)
    return divided(points, norms)


def few_unit_rows(points: Points) -> torch.Tensor | None:
    """`unit` of the `widened` rows in a few calls, if they are a short list without an extreme length, such as 0."""
    if isinstance(points, Sparse) or (few := few_entries(points)) is None:
        return None
    rows = few.astype(np.float64)
    norms = np.sqrt(np.einsum("ij,ij->i", rows, rows))
    if not _are_safe(*extremes(norms)):
        return None
    rows *= np.reciprocal(norms)[:, None]
    return torch.from_numpy(rows)


def _are_safe(shortest: float, longest: float) -> bool:
    return _SAFE_LENGTHS[0] < shortest and longest < _SAFE_LENGTHS[1]


def extended(points: Points, factor: float, first: torch.Tensor, second: torch.Tensor) -> Points:
    """The rows times `factor`, and then two more features."""
    extra = torch.stack([first, second], 1)
    if isinstance(points, Sparse):
        parts = [points.host * factor, sp.csr_array(extra.numpy(force=True))]
        return Sparse(sp.hstack(parts, format="csr"), points.device)
    joined = allocate((len(points), points.shape[1] + 2), points.dtype, points.device, zero=False)
    torch.mul(points, factor, out=joined[:, :-2])
    joined[:, -2:] = extra
    return joined


def centred(pair: Pair) -> Pair:
    """Both sets moved alike to around the origin, which keeps an expanded square from cancelling."""
    data = pair[0]
    if not data.shape[0]:
        return pair
    if isinstance(data, Sparse):
        return from_first(pair)
    centre = data.mean(0)
    return each(pair, lambda points: points - centre)


def from_first(pair: Pair) -> Pair:
    """Both sets moved alike, so that the first item is at the origin.

    Sparse rows move only along the features that all of them have. In any other, some row is at zero already.
    """
    data, targets = pair
    if isinstance(data, torch.Tensor):
        return each(pair, lambda points: points - data[0])
    full = np.ones(data.width, bool)
    for points in (data, as_sparse(targets)):
        full &= np.bincount(points.host.indices, minlength=data.width) == points.n
    if not full.any():
        return pair
    origin = upload(data.host[[0]].toarray()[0] * full, data.device)
    return each(pair, lambda points: with_values(points, values(points) - origin[points.csr.columns.long()]))


def both_widened(pair: Pair) -> Pair:
    return each(pair, widened)


def both_over(pair: Pair, scale: float) -> Pair:
    """Both sets divided by `scale`."""
    return each(pair, lambda points: with_values(points, values(points) / scale))


def compacted(pair: Pair) -> Pair:
    """Dense rows as they are. Sparse ones without the features that no row has, and dense if that leaves few zeros."""
    if not any(isinstance(points, Sparse) for points in pair):
        return pair
    pair = each(pair, as_sparse)
    hosts = [as_sparse(points).host for points in pair]
    used = np.union1d(hosts[0].indices, hosts[1].indices)
    dense = sum(host.shape[0] for host in hosts) * len(used) <= _DENSE_ENOUGH * sum(host.nnz for host in hosts)

    def compact(points: Sparse) -> Points:
        host = points.host
        narrow = sp.csr_array((host.data, np.searchsorted(used, host.indices), host.indptr), (points.n, len(used)))
        return upload(narrow.toarray(), points.device) if dense else Sparse(narrow, points.device)

    return each(pair, compact)


def as_sparse(points: Points) -> Sparse:
    return points if isinstance(points, Sparse) else Sparse(sp.csr_array(on_host(points)), points.device)


def each(pair: Pair, change: Callable[..., Points]) -> Pair:
    """Both sets changed alike, and only once if they are the same."""
    data = change(pair[0])
    return data, data if pair[1] is pair[0] else change(pair[1])
