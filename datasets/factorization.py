"""Non-negative factors of a sparse matrix, fitted to its observed entries alone.

Ordinary NMF would read every unrated movie as a rating of zero. Here, with O the observed entries, we minimise

    Σ_{(u,m)∈O} (r_um − x_u · y_m)² + λ (‖x_u‖² + ‖y_m‖²)    over x, y ≥ 0

by alternating coordinate descent. A sweep takes time in proportion to |O| × rank², and hardly more memory than the
ratings and the factors.
"""

import numpy as np
import scipy.sparse as sp
from tqdm import trange

REGULARIZATION = 0.15
SWEEPS = 30
_ROWS_AT_ONCE = 2048


def factorize(ratings: sp.csr_array, rank: int, seed: int = 0) -> tuple[np.ndarray, np.ndarray]:
    """Factors `[users, rank]` and `[movies, rank]` for the stored entries of `ratings` `[users, movies]`."""
    by_user = ratings.astype(np.float32, copy=False)
    by_movie = by_user.T.tocsr()
    # Uniform entries below this scale start the average prediction at the average rating.
    scale = np.float32(2 * np.sqrt(by_user.data.mean(dtype=np.float64) / rank))
    generator = np.random.default_rng(seed)
    users, movies = (scale * generator.random((count, rank), dtype=np.float32) for count in ratings.shape)
    for _ in trange(SWEEPS, desc="factoring", disable=None, leave=False):
        _improve(users, movies, by_user)
        _improve(movies, users, by_movie)
    return users, movies


def _improve(factors: np.ndarray, fixed: np.ndarray, ratings: sp.csr_array) -> None:
    """Set each entry of `factors` in turn to its best non-negative value, given `fixed`. Rows are independent."""
    rank, targets = factors.shape[1], ratings @ fixed
    ridges = REGULARIZATION * np.maximum(np.diff(ratings.indptr), 1)
    for first in range(0, len(factors), _ROWS_AT_ONCE):
        some = slice(first, first + _ROWS_AT_ONCE)
        own = factors[some]
        grams = np.empty((len(own), rank, rank), np.float32)  # of each row's partners
        for gram, start, stop in zip(grams, ratings.indptr[first:], ratings.indptr[first + 1 :], strict=False):
            partners = fixed.take(ratings.indices[start:stop], 0)
            np.dot(partners.T, partners, out=gram)
        for axis in range(rank):
            slopes = targets[some, axis] - np.einsum("ij,ij->i", grams[:, axis], own)
            curvatures = grams[:, axis, axis]
            own[:, axis] = np.maximum((slopes + curvatures * own[:, axis]) / (curvatures + ridges[some]), 0)
