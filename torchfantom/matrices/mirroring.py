"""Storing a symmetric similarity from the products of its lower triangle alone."""

from typing import cast

import torch

from torchfantom.matrices.metric import Metric
from torchfantom.matrices.products import multiply

_LEAST_FEATURES = 32  # with fewer, computing an entry is as quick as copying it across the diagonal
_LEAST_ITEMS = 1024
_TILE_COLUMNS = 512  # so that a tile is still in the cache when it is copied


def pays_to_mirror(metric: Metric) -> bool:
    if not metric.symmetric or metric.factors is None:
        return False
    features = metric.factors[0]
    return features.is_cpu and len(features) >= _LEAST_ITEMS and features.shape[1] >= _LEAST_FEATURES


def fill_mirrored(metric: Metric, values: torch.Tensor, rows: slice) -> None:
    """Fill these rows up to the diagonal, and the same columns above it. The later rows fill the rest of them.

    The upper triangle would touch every page of `values` with its first rows, long before a look at the clock.
    """
    left, right = cast(tuple[torch.Tensor, torch.Tensor], metric.factors)
    own = left[rows]

    def tile(columns: slice) -> torch.Tensor:
        others = right[columns]
        return metric.finish(multiply(own, others, own.new_empty(len(own), len(others))))

    values[rows, rows] = tile(rows)
    for start in range(0, rows.start, _TILE_COLUMNS):
        columns = slice(start, min(start + _TILE_COLUMNS, rows.start))
        values[rows, columns] = entries = tile(columns)
        values[columns, rows] = entries.T
