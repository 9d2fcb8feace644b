"""Storing a symmetric similarity from the products of its lower triangle alone."""

import torch

from torchfantom.matrices.metric import Metric
from torchfantom.matrices.products import multiply

_LEAST_FEATURES = 160  # with fewer, computing an entry is quicker than copying it across the diagonal
_LEAST_ITEMS = 1024
_TILE_COLUMNS = 512  # so that a tile is still in the cache when it is copied


def pays_to_mirror(metric: Metric) -> bool:
    points = metric.points
    if points is None or not (metric.symmetric and points.is_cpu):
        return False
    return len(points) >= _LEAST_ITEMS and points.shape[1] >= _LEAST_FEATURES


def fill_mirrored(metric: Metric, values: torch.Tensor, rows: slice) -> None:
    """Fill these rows up to the diagonal, and the same columns above it. The later rows fill the rest of them.

    The upper triangle would touch every page of `values` with its first rows, long before a look at the clock.
    """
    values[rows, rows] = _tile(metric, rows, rows)
    for start in range(0, rows.start, _TILE_COLUMNS):
        columns = slice(start, min(start + _TILE_COLUMNS, rows.start))
        values[rows, columns] = tile = _tile(metric, rows, columns)
        values[columns, rows] = tile.T


def _tile(metric: Metric, rows: slice, columns: slice) -> torch.Tensor:
    tile = torch.empty(rows.stop - rows.start, columns.stop - columns.start, dtype=metric.dtype)
    if (factors := metric.factors) is not None:
        return metric.finish(multiply(factors[0][rows], factors[1][columns], tile))
    part = metric.only(torch.arange(rows.start, rows.stop), torch.arange(columns.start, columns.stop))
    return part.finish(part.products(torch.arange(len(tile)), tile))
