"""Advance notice of all-pairs work that would take hours."""

from torchfantom.matrices.stored import Stored
from torchfantom.runtime.notices import warn
from torchfantom.runtime.threads import thread_count

_FLOPS_PER_CORE, _FLOPS_PER_GPU = 4e10, 5e12  # orders of magnitude, good only for a warning
_LONG_SECONDS = 1800
_FEATURES_OF_UPKEEP = 16  # using a similarity takes as long as this many more features would


def warn_if_long(pairs: float, features: Stored, what: str, remedy: str) -> None:
    """Warn if `pairs` similarities between rows like those of `features` would take very long."""
    on_gpu = features.device.type == "cuda" and features.dense_entries is not None  # sparse products run on the CPU
    speed = _FLOPS_PER_GPU if on_gpu else _FLOPS_PER_CORE * thread_count()
    seconds = pairs * 2 * (features.work_per_pair + _FEATURES_OF_UPKEEP) / speed
    if seconds > _LONG_SECONDS:
        warn(f"{what} needs some {pairs:.0e} similarities: roughly {seconds / 3600:.1f} hours here. {remedy}")
