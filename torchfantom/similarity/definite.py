"""Checking that a precomputed kernel is symmetric and positive semi-definite."""

from functools import partial

import numpy as np
import torch

from torchfantom.matrices.contract import Matrix
from torchfantom.runtime.threads import split_on

# A larger kernel would take minutes to factor. Its diagonal blocks are checked, and then the pivots during a run.
CHECKED_WHOLE = 4096
_BLOCK = 1024
_PANEL = 256  # columns that are factored at once
_READ_AT_ONCE = 2**18  # entries
_NOISE = 8 * torch.finfo(torch.float32).eps  # a float64 kernel has often been through float32
_MOST_ASYMMETRY, _PIVOT_SLACK = 100 * _NOISE, 1e-2  # of the largest diagonal entry
_LEAST_SCALE = 1e-300  # stands in for a diagonal of zeros
_REMEDY = "Pass a Gram matrix such as X @ X.T without clipping or sparsifying it, or pass the features themselves."


def require_semidefinite(kernel: Matrix) -> float:
    """Raise unless the kernel is semi-definite but for rounding. Return how far below 0 its eigenvalues may be."""
    if not kernel.n:
        return 0.0
    items, other_way = torch.arange(kernel.n, device=kernel.device), kernel.transposed()
    scale = max(float(kernel.diagonal().abs().max()), _LEAST_SCALE)

    def gather(group: torch.Tensor, square: torch.Tensor, chunk: slice) -> None:
        rows = kernel.rows(group[chunk])
        if (rows - other_way.rows(group[chunk])).abs().max() > _MOST_ASYMMETRY * scale:
            raise ValueError(f"data is not symmetric, so it is not a positive semi-definite kernel. {_REMEDY}")
        square[chunk] = rows[:, group].double() / scale

    slack = 0.0
    for group in items.split(kernel.n if kernel.n <= CHECKED_WHOLE else _BLOCK):
        square = torch.empty((len(group), len(group)), dtype=torch.float64, device=kernel.device)
        split_on(kernel.device, partial(gather, group, square), len(group), max(_READ_AT_ONCE // kernel.n, 16))
        noise = _NOISE * (len(group) + 8)
        square.diagonal().add_(noise)
        if not factors(square):
            raise ValueError(f"data is not positive semi-definite: it has a negative eigenvalue. {_REMEDY}")
        slack = max(slack, noise * scale)
    return slack


def factors(square: torch.Tensor) -> bool:
    """Whether it has a Cholesky factor, which overwrites it. Going by panels keeps each call short, for Ctrl-C."""

    def update(rest: torch.Tensor, done: torch.Tensor, chunk: slice) -> None:
        rest[chunk].addmm_(done[chunk], done[:_PANEL].T, alpha=-1)

    for start in range(0, len(square), _PANEL):
        panel = square[start:, start : start + _PANEL]
        split_on(square.device, partial(update, panel, square[start:, :start]), len(panel), _PANEL)
        corner, failed = torch.linalg.cholesky_ex(panel[:_PANEL])
        if failed:
            return False
        panel[_PANEL:] = torch.linalg.solve_triangular(corner.T, panel[_PANEL:], upper=True, left=False)
    return True


def require_pivots(pivots: np.ndarray, ridge: float, scale: float) -> None:
    """The pivots of a semi-definite kernel plus a ridge are at least the ridge."""
    if pivots.min() < ridge - _PIVOT_SLACK * scale:
        raise ValueError(f"data is not positive semi-definite: a pivot of its factor turned negative. {_REMEDY}")
