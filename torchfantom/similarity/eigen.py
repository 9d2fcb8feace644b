"""Proven limits on the least eigenvalue of a symmetric matrix.

An estimate proposes a shift, and a Cholesky factorization of the shifted matrix proves it: if one succeeds in floating
point, no eigenvalue is below −(n + 2) · eps · trace.
"""

from collections.abc import Iterable
from typing import TypeAlias

import numpy as np
import scipy.sparse as sp
import torch

from torchfantom.runtime.effort import flops_of
from torchfantom.runtime.meter import Meter
from torchfantom.similarity.definite import factors

Square: TypeAlias = np.ndarray | sp.csr_array
_EPS = float(np.finfo(np.float64).eps)
_MOST_SOLVED = 600  # rows of a matrix whose eigenvalues are all computed
_TOLERANCE = 1e-3  # of an estimate by Lanczos's method
_MARGINS = (1 + 3 * _TOLERANCE, 1 + 30 * _TOLERANCE)
_RANK, _MOST_MIXINGS, _DAMPING = 16, 150, 0.8
_FLOPS_PER_SPARSE_ENTRY = 8  # in the time that they take


def can_factor(rows: int, allowance: float) -> bool:
    return rows**3 / 3 <= flops_of(allowance) / 2


def proven_floor(square: torch.Tensor, guesses: Iterable[float], meter: Meter) -> float | None:
    """The first of the guesses that no eigenvalue is below, less what rounding could hide."""
    scale = float(square.abs().max()) or 1.0
    for guess in guesses:
        meter.check()
        shifted = square / scale
        shifted.diagonal().sub_(guess / scale)
        hidden = (len(square) + 4) * _EPS * (float(shifted.diagonal().abs().sum()) + 1) * scale
        meter.effort.tensors(calls=4, entries=square.numel(), passes=2, flops=len(square) ** 3 / 3)
        if factors(shifted):
            return guess - hidden
    return None


def kernel_floor(square: torch.Tensor, meter: Meter) -> float | None:
    """For a kernel that is semi-definite, but perhaps for rounding."""
    scale = float(square.diagonal().abs().max())
    least = float(torch.linalg.eigvalsh(square)[0]) if len(square) <= _MOST_SOLVED else 0.0
    margins = (len(square) * torch.finfo(dtype).eps * scale for dtype in (torch.float64, torch.float32))
    return proven_floor(square, (least - margin for margin in margins), meter)


def dominant_diagonal(links: Square) -> np.ndarray:
    """With its row sums on the diagonal, a matrix of no negative entry is semi-definite."""
    return np.asarray(links.sum(1)) * (1 + (links.shape[0] + 2) * _EPS)


def least_diagonal(links: Square, own: np.ndarray, allowance: float, meter: Meter) -> np.ndarray:
    """A small diagonal that makes non-negative `links` semi-definite. `own` is the one that they came with."""
    dominant = dominant_diagonal(links)
    linked = np.flatnonzero(dominant > 0)
    if not can_factor(len(linked), allowance):
        return dominant
    unit = dominant.max()
    links = links[linked][:, linked] / unit
    shapes = [_mix(links, allowance, meter), *([own[linked] / unit] if (own[linked] > 0).all() else [])]
    estimates = [(shape, *_scaled(links, shape, meter)) for shape in shapes]
    shape, scaled, least = min(estimates, key=lambda estimate: -estimate[2] * estimate[0].sum())
    dense = torch.from_numpy(scaled.toarray() if isinstance(scaled, sp.csr_array) else scaled)
    floor = proven_floor(dense, (margin * least for margin in _MARGINS), meter)
    if floor is None or -floor * shape.sum() >= dominant.sum() / unit:
        return dominant
    diagonal = np.zeros(len(dominant))
    diagonal[linked] = unit * (8 * _EPS * float(dense.sum(1).max()) - floor) * shape  # the scaling has rounded too
    return diagonal


def _mix(links: Square, allowance: float, meter: Meter) -> np.ndarray:
    """The diagonal of least sum is the dual of max-cut's semi-definite program. Solve that roughly, at a low rank.

    Each item has a unit vector, which turns away from the weighted sum of its neighbours'. That sum's length is then
    the item's entry.
    """
    entries = _FLOPS_PER_SPARSE_ENTRY * links.nnz if isinstance(links, sp.csr_array) else links.size
    flops = 2 * _RANK * entries
    vectors, lengths = np.random.default_rng(0).normal(size=(links.shape[0], _RANK)), dominant_diagonal(links)
    steps = min(int(flops_of(allowance) / 4 / flops), _MOST_MIXINGS, 2 * links.shape[0])
    for _ in range(steps):
        meter.check()
        vectors /= np.linalg.norm(vectors, axis=1, keepdims=True) + _EPS
        pulls = links @ vectors
        lengths = np.maximum(np.linalg.norm(pulls, axis=1), _EPS)
        vectors = (1 - _DAMPING) * vectors - _DAMPING * pulls / lengths[:, None]
    meter.effort.tensors(calls=2 * steps, entries=steps * vectors.size, passes=4, flops=flops * steps)
    return np.maximum(lengths, _TOLERANCE * dominant_diagonal(links))


def _scaled(links: Square, shape: np.ndarray, meter: Meter) -> tuple[Square, float]:
    """The links scaled as if `shape` were 1, and an estimate of their least eigenvalue."""
    from scipy.sparse.linalg import ArpackError, eigsh

    factor = sp.diags_array(shape**-0.5)
    scaled = factor @ links @ factor
    meter.effort.tensors(calls=100, entries=len(shape), passes=100)
    if len(shape) <= _MOST_SOLVED // 4:
        return scaled, float(np.linalg.eigvalsh(scaled.toarray() if isinstance(scaled, sp.csr_array) else scaled)[0])
    start = np.random.default_rng(0).normal(size=len(shape))
    try:
        return scaled, float(eigsh(scaled, 1, which="SA", v0=start, tol=_TOLERANCE, maxiter=100)[0][0])
    except ArpackError:
        return scaled, -float(dominant_diagonal(scaled).max())
