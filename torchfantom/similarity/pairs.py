"""Changes that the items and the targets undergo alike."""

import numpy as np
import scipy.sparse as sp

from torchfantom.matrices.dense import Dense
from torchfantom.matrices.sparse import Sparse
from torchfantom.matrices.stored import Pair, Stored, each
from torchfantom.runtime.device import upload

_DENSE_ENOUGH = 8  # entries for each stored one, up to which dense rows are quicker and hardly larger


def centred(pair: Pair) -> Pair:
    """Moved to around the origin, so that an expanded square does not cancel."""
    if not pair[0].n:
        return pair
    centre = pair[0].centre(pair[1], robust=False)
    return each(pair, lambda points: points.shifted(centre))


def median_centred(pair: Pair) -> Pair:
    """Likewise, but in float64, and so that a far row costs the others no digits."""
    if not pair[0].n:
        return both_widened(pair)
    centre = pair[0].centre(pair[1], robust=True).double()
    return each(pair, lambda points: points.shifted(centre))


def peak_of(pair: Pair) -> float:
    """The largest magnitude of an entry."""
    return max(points.peak() for points in dict.fromkeys(pair))


def both_widened(pair: Pair) -> Pair:
    return each(pair, Stored.widened)


def both_over(pair: Pair, scale: float) -> Pair:
    """In float64, and divided by `scale`."""
    return each(both_widened(pair), lambda points: points.with_values(points.values / scale))


def compacted(pair: Pair) -> Pair:
    """Both of one class. Sparse rows lose the features that no row has, and become dense if that leaves few zeros."""
    if pair[0].stored_entries is None and pair[1].stored_entries is None:
        return pair
    hosts = {points: sp.csr_array(points.on_host()) for points in pair}
    used = np.union1d(hosts[pair[0]].indices, hosts[pair[1]].indices)
    is_dense = (pair[0].n + pair[1].n) * len(used) <= _DENSE_ENOUGH * sum(hosts[points].nnz for points in pair)

    def compact(points: Stored) -> Stored:
        host = hosts[points]
        narrow = sp.csr_array((host.data, np.searchsorted(used, host.indices), host.indptr), (points.n, len(used)))
        return Dense(upload(narrow.toarray(), points.device)) if is_dense else Sparse(narrow, points.device)

    return each(pair, compact)
