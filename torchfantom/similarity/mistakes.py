"""Warnings about valid input that gives a poor set with a fine certificate. Each looks at a small sample."""

import math

import numpy as np
import scipy.sparse as sp
import torch

from torchfantom.matrices.stored import Stored
from torchfantom.runtime.device import download, upload
from torchfantom.runtime.meter import Meter
from torchfantom.runtime.notices import warn

_SAMPLE = 48  # items
_ROUNDING = 1e-2  # of a typical distance: what a careless formula may leave on the diagonal, or add to a side
_MOSTLY = 0.6  # the least share of pairs that are apart in a full matrix of distances
_SIGNIFICANT = 3.0  # standard deviations
_EDGES = 256  # sampled from a graph
_EDGE_ENTRIES = 2**16  # and about the most entries read for them
_FEW_ROWS = 16  # fewer points in a plane may be vectors that were written by hand
_LARGE_COORDINATE = 10.0  # embeddings have smaller entries
_CONE_IN_SPACE, _CONE = 1e-2, 1e-4  # 1 − cosine within which rows count as parallel: up to three features, and more


def warn_of_distances(matrix: Stored) -> None:
    """Warn if a precomputed similarity looks like distances, which graphs resemble in their zero diagonal."""
    if matrix.n != matrix.width or matrix.n < 3:
        return
    graph = matrix.stored_entries
    if graph is None and _favours_itself(matrix.values[0]):  # the usual case, settled at once
        return
    if graph is not None and graph.nnz < _MOSTLY * matrix.n * (matrix.n - 1):
        found = _are_edge_lengths(graph)
    else:
        items = _spaced(matrix.n, _SAMPLE)
        found = _are_distances(download(matrix.among(items, items, Meter(progress=False))))
    if found:
        warn(
            "data looks like a matrix of distances, but metric='precomputed' takes similarities, so the most remote "
            "items will be chosen. Use Medoids(data, distance='precomputed'), or convert each distance d to a "
            "similarity, such as exp(-d)."
        )


def warn_of_false_distances(distances: torch.Tensor) -> None:
    """Warn if precomputed distances are half of a matrix, or look like similarities."""
    if len(distances) != distances.shape[1] or len(distances) < 3:
        return
    items = upload(_spaced(len(distances), _SAMPLE), distances.device)
    square = download(distances[items[:, None], items])
    above = np.triu_indices(len(square), 1)
    emptier, fuller = sorted(np.mean(side[above] > 0) for side in (square, square.T))
    if not emptier and fuller >= _MOSTLY:
        warn("data is triangular, so half of the pairs count as 0 apart. Pass the full matrix, data + data.T.")
    elif _are_similarities(square):
        warn(
            "data looks like a matrix of similarities, but distance='precomputed' takes distances, so unlike items "
            "count as near. Convert each similarity s to a distance, such as 1 - s, or use metric='precomputed' with "
            "FacilityLocation or Distinct."
        )


def _are_similarities(square: np.ndarray) -> bool:
    """For the entries among a sample of the items. A large diagonal may also keep sites from serving themselves."""
    others = square[~np.eye(len(square), dtype=bool)].reshape(len(square), -1)
    if not np.isfinite(square).all() or not square.any():
        return False
    score = _triangle_score((square / square.max() + square.T / square.max()) / 2 * (1 - np.eye(len(square))))
    favours_itself = (square.diagonal() >= others.max(1)).all() and (square.diagonal() > others.mean(1)).all()
    is_in_range = square.diagonal().max() <= 1 + _ROUNDING
    return bool(score > 2 * _SIGNIFICANT or (favours_itself and (is_in_range or score > _SIGNIFICANT)))


def warn_of_coordinates(data: Stored) -> None:
    """Warn if the cosine, which sees only directions, is applied to rows that differ in their positions."""
    if data.n < 2 or (cause := _why_not_directions(data)) is None:
        return
    warn(
        f"data {cause}, but metric='cosine' compares only the directions of rows from the origin. For coordinates or "
        "measurements, use metric='euclidean' or 'rbf'. If directions are meant, normalize the rows and use 'dot'."
    )


def _why_not_directions(data: Stored) -> str | None:
    count, features = data.shape
    if features == 1:
        return "has one column"
    dense = data.dense_entries
    # The usual case, settled at once. NumPy slices sooner than torch does.
    if features > 3 and (dense is None or _diverge(*(dense.numpy() if dense.is_cpu else dense)[:2].tolist())):
        return None
    sample = download(data.rows(upload(_spaced(count, _SAMPLE), data.device)))
    rows = sample[sample.any(1)]
    if len(rows) < 3 or (rows == rows[0]).all():
        return None
    peaks = np.abs(rows).max(1, keepdims=True)
    lengths = np.linalg.norm(rows / peaks, axis=1, keepdims=True)
    mean_cosine = np.square((rows / peaks / lengths).mean(0)).sum()
    if 1 - mean_cosine < (_CONE_IN_SPACE if features <= 3 else _CONE):
        return "has rows that all point in nearly the same direction"
    normalized = np.allclose(peaks * lengths, 1, atol=_ROUNDING)
    positions = features == 2 or (features == 3 and peaks.max() > _LARGE_COORDINATE)
    return "looks like coordinates" if positions and not normalized and len(rows) >= _FEW_ROWS else None


def _diverge(first: list[float], second: list[float]) -> bool:
    """By the law of cosines."""
    one, other = math.hypot(*first), math.hypot(*second)
    apart = math.dist(first, second)
    return apart * apart - (one - other) * (one - other) > 2 * _CONE_IN_SPACE * one * other > 0


def _favours_itself(first_row: torch.Tensor) -> bool:
    own, *others = first_row[:_SAMPLE].tolist()
    return own > _ROUNDING * max(others)


def _are_distances(square: np.ndarray) -> bool:
    """For the entries among a sample of the items."""
    others = square[~np.eye(len(square), dtype=bool)]
    if np.abs(square.diagonal()).max() > _ROUNDING * others.mean() or (others > 0).mean() < _MOSTLY:
        return False
    if others[others > 0].min(initial=np.inf) >= others.max():  # a graph without weights
        return False
    square = np.maximum(square / others.max(), 0)
    square = (square + square.T) / 2
    score = _triangle_score(square)
    if score < -_SIGNIFICANT:
        return _obeys_triangles(np.sqrt(square))  # so that squared distances and 1 − cosine pass too
    # Any numbers within a factor of 2 obey the inequality, so it says something only of those further apart.
    informative = others.max() > 2 * others[others > 0].min()
    return bool(informative and score < 1 and _obeys_triangles(square))


def _obeys_triangles(square: np.ndarray) -> bool:
    detours = (square[:, :, None] + square).min(1)
    return bool((square <= detours + _ROUNDING * square.mean()).all())


def _triangle_score(square: np.ndarray) -> float:
    """The mean product around a triangle, in standard deviations for random weights, with each item's level removed.

    Two items that are near a third are near each other. So it is positive for similarities, and negative for distances.
    """
    count = len(square)
    if count < 6:
        return 0.0
    totals = square.sum(1) / (count - 2)
    residual = square - totals - totals[:, None] + totals.sum() / (count - 1)
    np.fill_diagonal(residual, 0)
    variance = np.square(residual).sum() / (count * (count - 1))
    if variance < np.finfo(np.float32).eps ** 2:
        return 0.0
    mean_product = (residual @ residual * residual).sum() / (count * (count - 1) * (count - 2))
    by_chance = 2 / (count - 1) ** 2  # what removing the levels leaves
    return float((mean_product / variance**1.5 - by_chance) * math.sqrt(math.comb(count, 3)))


def _are_edge_lengths(graph: sp.csr_array) -> bool:
    """For a graph of nearest neighbours: the ends of a short edge have more neighbours in common."""
    count = min(_EDGES, _EDGE_ENTRIES * graph.shape[0] // max(graph.nnz, 1))
    edges = _spaced(graph.nnz, count)
    weights = graph.data[edges].astype(np.float64)
    if len(edges) < _SAMPLE or weights.min() <= 0 or weights.min() == weights.max():
        return False
    weights /= (scale := weights.max())
    starts, ends = graph[np.searchsorted(graph.indptr, edges, "right") - 1], graph[graph.indices[edges]]
    common = starts.astype(bool).multiply(ends.astype(bool))
    shares = np.diff(common.indptr) / np.diff(starts.indptr)
    if shares.min() == shares.max() or np.corrcoef(weights, shares)[0, 1] * math.sqrt(len(edges)) > -_SIGNIFICANT:
        return False
    detours = (starts.multiply(common).sqrt() + ends.multiply(common).sqrt()).tocoo()
    return bool((np.sqrt(weights[detours.row] * scale) <= (1 + _ROUNDING) * detours.data).all())


def _spaced(count: int, most: int) -> np.ndarray:
    """Up to `most` distinct positions, evenly spread."""
    taken = min(count, most)
    return np.arange(taken) * count // max(taken, 1)
