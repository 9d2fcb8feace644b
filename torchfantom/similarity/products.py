"""Blocks of inner products and of squared distances between points, at full precision on every device."""

from functools import cache

import numpy as np
import torch

from torchfantom.kernels import products
from torchfantom.kernels.native import on_host
from torchfantom.runtime.device import upload
from torchfantom.similarity.points import Points, as_sparse
from torchfantom.similarity.sparse import Sparse

_PROBE_SIDE = 256  # large enough to take the same route through torch as real blocks do


def inner_products(left: Points, rows: torch.Tensor, right: Points, out: torch.Tensor) -> torch.Tensor:
    """`out = left[rows] @ right.T`."""
    if isinstance(left, torch.Tensor) and isinstance(right, torch.Tensor):
        return multiply(left.index_select(0, rows), right, out)
    block = out.zero_() if out.is_cpu else torch.zeros(out.shape, dtype=out.dtype)
    by_feature = as_sparse(right).transposed()
    products.sparse_products(as_sparse(left).arrays, rows.numpy(force=True), by_feature.arrays, block.numpy())
    return out if out.is_cpu else out.copy_(block)


def squared_distances(left: Points, rows: torch.Tensor, right: Points) -> torch.Tensor:
    """`[rows, right]`, for float64 points. Taking the differences is slow, but nothing cancels."""
    if isinstance(left, Sparse) or isinstance(right, Sparse):
        block = np.empty((len(rows), right.shape[0]))
        products.sparse_squared_distances(
            as_sparse(left).arrays, rows.numpy(force=True), as_sparse(right).arrays, block
        )
        return upload(block, left.device)
    return torch.cdist(left.index_select(0, rows), right, compute_mode="donot_use_mm_for_euclid_dist").square_()


def multiply(left: torch.Tensor, right: torch.Tensor, out: torch.Tensor) -> torch.Tensor:
    """`out = left @ right.T`, whatever TF32, bfloat16 or autocast setting the caller has chosen."""
    if left.dtype == torch.float64 or not _drops_digits(left.device):
        return torch.mm(left, right.T, out=out)  # autocast leaves calls with `out` alone
    if on_host(left.device):
        return multiply_alike(left, right, out)
    return out.copy_(left.double() @ right.double().T)


def multiply_alike(left: torch.Tensor, right: torch.Tensor, out: torch.Tensor) -> torch.Tensor:
    """`multiply`, slower, but equal rows give equal results in any call. BLAS rounds by a row's place in its block."""
    if on_host(left.device):
        products.dense_products(left.numpy(), right.numpy(), out.numpy())
        return out
    for place in range(len(left)):  # each product has the same shape and alignment
        out[place] = multiply(left[place : place + 1].clone(), right, out.new_empty(1, len(right)))[0]
    return out


def undiminished(factor: torch.Tensor) -> torch.Tensor:
    """The factor of a matrix product, in float64 if torch would drop float32's digits."""
    return factor.double() if factor.dtype == torch.float32 and _drops_digits(factor.device) else factor


def _drops_digits(device: torch.device) -> bool:
    """Whether torch multiplies float32 matrices in a narrower type."""
    backend = torch.backends.cuda if device.type == "cuda" else torch.backends.mkldnn
    # Before torch 2.9 there is only the one setting for all devices.
    setting = getattr(getattr(backend, "matmul", None), "fp32_precision", None) or torch.get_float32_matmul_precision()
    if setting in ("ieee", "none", "highest"):
        return False
    return device.type == "cuda" or _cpu_drops_digits(setting, torch.backends.mkldnn.enabled)


@cache
def _cpu_drops_digits(*settings: object) -> bool:
    """The settings only allow a narrower type, and most processors have no use for that. So try it."""
    identity = torch.eye(_PROBE_SIDE, dtype=torch.float32, device="cpu")
    probe = torch.full_like(identity, 1 + torch.finfo(torch.float32).eps)
    return not torch.equal(torch.mm(identity, probe.T, out=torch.empty_like(probe)), probe)
