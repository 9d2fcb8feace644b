"""Advance notice of all-pairs work that would take hours."""

import numpy as np

from torchfantom.runtime.notices import warn
from torchfantom.runtime.threads import thread_count
from torchfantom.similarity.points import Points
from torchfantom.similarity.sparse import Sparse

_FLOPS_PER_CORE, _FLOPS_PER_GPU = 4e10, 5e12  # orders of magnitude, good only for a warning
_LONG_SECONDS = 1800
_FEATURES_OF_UPKEEP = 16  # using a similarity takes as long as so many more features would
_SPARSE_SLOWDOWN = 32  # of a scattered product, beside one inside BLAS


def work_per_pair(features: Points) -> int:
    """The length of the dense inner product that takes as long as one between two of these rows."""
    if not isinstance(features, Sparse):
        return features.shape[1]
    share = np.bincount(features.host.indices) / max(features.n, 1)  # of the rows that have each feature
    return int(_SPARSE_SLOWDOWN * np.square(share).sum())


def warn_if_long(pairs: float, features: Points, what: str, remedy: str) -> None:
    """Warn if `pairs` similarities between rows like those of `features` would take very long."""
    on_gpu = features.device.type == "cuda" and not isinstance(features, Sparse)
    speed = _FLOPS_PER_GPU if on_gpu else _FLOPS_PER_CORE * thread_count()
    seconds = pairs * 2 * (work_per_pair(features) + _FEATURES_OF_UPKEEP) / speed
    if seconds > _LONG_SECONDS:
        warn(f"{what} needs some {pairs:.0e} similarities: roughly {seconds / 3600:.1f} hours here. {remedy}")
