"""Advance notice of all-pairs work that would take hours."""

import torch

from torchfantom.runtime.notices import warn
from torchfantom.runtime.threads import thread_count

_FLOPS_PER_CORE, _FLOPS_PER_GPU = 4e10, 5e12  # orders of magnitude, good only for a warning
_LONG_SECONDS = 1800


def warn_if_long(pairs: float, features: torch.Tensor, what: str, remedy: str) -> None:
    """Warn if `pairs` similarities between rows like those of `features` would take very long."""
    speed = _FLOPS_PER_GPU if features.is_cuda else _FLOPS_PER_CORE * thread_count()
    seconds = pairs * 2 * (features.shape[1] + 16) / speed
    if seconds > _LONG_SECONDS:
        warn(f"{what} needs some {pairs:.0e} similarities: roughly {seconds / 3600:.1f} hours here. {remedy}")
