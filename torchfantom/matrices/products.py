"""Products of dense matrices, at full precision on every device."""

from functools import cache
from typing import TYPE_CHECKING

import torch

from torchfantom.kernels import compiled

if TYPE_CHECKING or compiled.LOADED:
    from torchfantom.matrices._products import dense_products
    from torchfantom.matrices._rows import DenseRows

_PROBE_SIDE = 256  # large enough to take the same route through torch as real blocks do


def multiply(left: torch.Tensor, right: torch.Tensor, out: torch.Tensor) -> torch.Tensor:
    """`out = left @ right.T`, whatever TF32, bfloat16 or autocast setting the caller has chosen."""
    if left.dtype == torch.float64 or not _drops_digits(left.device):
        return torch.mm(left, right.T, out=out)  # autocast leaves calls with `out` alone
    if compiled.runs_on(left.device):
        return multiply_alike(left, right, out)
    return out.copy_(left.double() @ right.double().T)


def multiply_alike(left: torch.Tensor, right: torch.Tensor, out: torch.Tensor) -> torch.Tensor:
    """`multiply`, slower, but equal rows give equal results in any call. BLAS rounds by a row's place in its block."""
    if compiled.runs_on(left.device):
        dense_products(DenseRows(left.contiguous().numpy()), DenseRows(right.contiguous().numpy()), out.numpy())
        return out
    for place in range(len(left)):  # each product has the same shape and alignment
        out[place] = multiply(left[place : place + 1].clone(), right, out.new_empty(1, len(right)))[0]
    return out


def multiply_each(left: torch.Tensor, right: torch.Tensor) -> torch.Tensor:
    """`[sets, a, b]`, from `[sets, a, features]` and `[sets, b, features]`."""
    if left.dtype == torch.float32 and _drops_digits(left.device):
        return torch.bmm(left.double(), right.double().mT).float()
    return torch.bmm(left, right.mT, out=left.new_empty(*left.shape[:2], right.shape[1]))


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
