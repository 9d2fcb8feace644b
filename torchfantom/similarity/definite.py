"""Checking that a precomputed kernel is symmetric and positive semi-definite."""

import torch

from torchfantom.runtime.threads import callers_threads
from torchfantom.similarity.matrix import Matrix

# A larger kernel would take minutes to factor. Its diagonal blocks are checked, and then the pivots during a run.
CHECKED_WHOLE = 4096
_BLOCK = 1024
_NOISE = 8 * torch.finfo(torch.float32).eps  # a float64 kernel has often been through float32
_REMEDY = "Pass a Gram matrix such as X @ X.T without clipping or sparsifying it, or pass the features themselves."


def require_semidefinite(kernel: Matrix) -> float:
    """Raise unless the kernel is semi-definite but for rounding. Return how far below 0 its eigenvalues may be."""
    if not kernel.n:
        return 0.0
    items, other_way = torch.arange(kernel.n, device=kernel.device), kernel.transposed()
    scale = max(float(kernel.diagonal().abs().max()), torch.finfo(torch.float32).tiny)
    slack = 0.0
    with callers_threads():
        for group in items.split(kernel.n if kernel.n <= CHECKED_WHOLE else _BLOCK):
            blocks = []
            for chunk, rows in kernel.blocks(group):
                if (rows - other_way.rows(group[chunk])).abs().max() > 100 * _NOISE * scale:
                    raise ValueError(f"data is not symmetric, so it is not a positive semi-definite kernel. {_REMEDY}")
                blocks.append(rows[:, group].double())
            square = torch.cat(blocks)
            noise = _NOISE * (len(group) + 8) * scale
            square.diagonal().add_(noise)
            if torch.linalg.cholesky_ex(square).info:
                raise ValueError(f"data is not positive semi-definite: it has a negative eigenvalue. {_REMEDY}")
            slack = max(slack, noise)
    return slack


def require_pivots(pivots: torch.Tensor, ridge: float, scale: float) -> None:
    """The pivots of a semi-definite kernel plus a ridge are at least the ridge."""
    if pivots.min() < ridge - 1e-2 * scale:  # a host synchronisation
        raise ValueError(f"data is not positive semi-definite: a pivot of its factor turned negative. {_REMEDY}")
