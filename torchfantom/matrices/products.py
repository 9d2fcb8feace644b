"""Products of dense matrices, at full precision on every device."""

from functools import cache
from typing import TYPE_CHECKING

import torch

from torchfantom.kernels import compiled
from torchfantom.runtime.memory import allocate

if TYPE_CHECKING or compiled.LOADED:
    from torchfantom.matrices._products import dense_products, fast_products
    from torchfantom.matrices._rows import DenseRows

_LEAST_PACKED = 32  # rows on either side, from which `fast_products` pays for its copying
_PROBE_SIDE = 256  # large enough to take the same route through torch as real blocks do
_TF32_STEP = 2**13  # it lacks the last 13 bits of a float32


def multiply(left: torch.Tensor, right: torch.Tensor, out: torch.Tensor) -> torch.Tensor:
    """`out = left @ right.T`, whatever TF32, bfloat16 or autocast setting the caller has chosen."""
    if _by_own_kernel(left, right, out):
        return out
    if left.dtype == torch.float64 or not _drops_digits(left.device):
        return torch.mm(left, right.T, out=out)  # autocast leaves calls with `out` alone
    if compiled.runs_on(left.device):
        return multiply_alike(left, right, out)
    return out.copy_(_in_halves(left, right))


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
    out = allocate((*left.shape[:2], right.shape[1]), left.dtype, left.device, zero=False)
    if _by_own_kernel(left, right, out):
        return out
    if left.dtype == torch.float32 and _drops_digits(left.device):
        return out.copy_(_in_halves(left, right))
    return torch.bmm(left, right.mT, out=out)


def _by_own_kernel(left: torch.Tensor, right: torch.Tensor, out: torch.Tensor) -> bool:
    """Fill `out` if that is quicker than torch, and return whether it was."""
    is_suited = compiled.runs_on(left.device) and min(out.shape[-2:]) >= _LEAST_PACKED
    return is_suited and fast_products(left.numpy(), right.numpy(), out.numpy())


def _in_halves(left: torch.Tensor, right: torch.Tensor) -> torch.Tensor:
    """`left @ right.mT` to float32's precision, from products whose factors TF32 holds.

    A CPU may drop more digits than that, and is quick at float64, as most GPUs are not.
    """
    if left.is_cpu:
        return (left.double() @ right.double().mT).float()
    left_high, right_high = _leading_digits(left), _leading_digits(right)
    small = left_high @ (right - right_high).mT
    return small.add_((left - left_high) @ right.mT).add_(left_high @ right_high.mT)


def _leading_digits(numbers: torch.Tensor) -> torch.Tensor:
    """Each rounded to the nearest number of TF32."""
    return (numbers.view(torch.int32) + _TF32_STEP // 2).bitwise_and_(-_TF32_STEP).view(torch.float32)


def _drops_digits(device: torch.device) -> bool:
    """Whether torch multiplies float32 matrices in a narrower type."""
    if torch.compiler.is_compiling():  # a traced step cannot ask, and may be run under any setting
        return True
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
