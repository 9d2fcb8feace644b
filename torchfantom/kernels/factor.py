"""One more row of each lane's Cholesky factor, fused for the CPU."""

import numpy as np

from torchfantom.runtime.compiler import compiled

Array = np.ndarray


@compiled(vectorize=True)
def subtract_rows(slab: Array, lanes: Array, columns: Array, depths: Array, residuals: Array) -> None:
    """From each pair's residual, take its lane's first rows of the slab, each times its entry in the pair's column."""
    for pair in range(len(lanes)):
        rows, residual, depth = slab[lanes[pair]], residuals[pair], min(depths[pair], slab.shape[1])
        for first in range(0, depth, 2):  # two at a time, which halves the traffic to the residual
            one, other = rows[first], rows[min(first + 1, depth - 1)]
            share, other_share = one[columns[pair]], other[columns[pair]] if first + 1 < depth else 0.0
            for column in range(len(residual)):
                residual[column] -= share * one[column] + other_share * other[column]


@compiled(vectorize=True)
def finish_rows(residuals: Array, scales: Array, lanes: Array, pivots: Array) -> None:
    """Scale the residuals into rows, and take their squares from the lanes' pivots."""
    for pair in range(len(lanes)):
        residual, pivot = residuals[pair], pivots[lanes[pair]]
        for column in range(len(residual)):
            residual[column] *= scales[pair]
            pivot[column] -= residual[column] * residual[column]
