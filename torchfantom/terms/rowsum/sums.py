"""Sums over the targets, for values and cuts."""

import numpy as np
import torch

from torchfantom.matrices.contract import Matrix
from torchfantom.runtime.device import download, upload
from torchfantom.runtime.effort import TermCosts
from torchfantom.runtime.meter import Meter


def reduce_rows(
    matrix: Matrix, summand: int, levels: torch.Tensor, items: np.ndarray, weights: torch.Tensor | None, meter: Meter
) -> np.ndarray:
    """`Matrix.reduce` for many rows, with the work counted and an eye on the time limit."""
    sums = np.empty(len(items))
    stride = TermCosts(matrix.cost, batch=matrix.batch).stride(matrix.device)
    for chunk in meter.in_strides("bound", len(items), stride):
        sums[chunk] = download(matrix.reduce(summand, levels, upload(items[chunk], matrix.device), weights))
    meter.effort.rows(matrix.cost, len(items))
    return sums


def weighted_sum(levels: torch.Tensor, weights: torch.Tensor | None) -> float:
    return (levels if weights is None else levels.double() * weights).sum(dtype=torch.float64).item()


def host_weights(weights: torch.Tensor | None, width: int) -> np.ndarray:
    return np.ones(width) if weights is None else download(weights)
