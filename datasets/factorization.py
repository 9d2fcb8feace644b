"""Non-negative factors of a sparse matrix, fitted to its observed entries alone.

Ordinary NMF would read every unrated movie as a rating of zero. Here, with O the observed entries, we minimise

    Σ_{(u,m)∈O} (r_um − x_u · y_m)² + λ (‖x_u‖² + ‖y_m‖²)    over x, y ≥ 0

by alternating coordinate descent. A sweep takes time in proportion to |O| × rank, and no more memory than the
ratings and the factors.
"""

import numba
import numpy as np
import scipy.sparse as sp
from tqdm import trange

REGULARIZATION = 0.15
SWEEPS = 30


def factorize(ratings: sp.csr_array, rank: int, seed: int = 0) -> tuple[np.ndarray, np.ndarray]:
    """Factors `[users, rank]` and `[movies, rank]` for the stored entries of `ratings` `[users, movies]`."""
    by_user = ratings.astype(np.float32, copy=False)
    by_movie = by_user.T.tocsr()
    # Uniform entries below this scale start the average prediction at the average rating.
    scale = np.float32(2 * np.sqrt(by_user.data.mean(dtype=np.float64) / rank))
    generator = np.random.default_rng(seed)
    users, movies = (scale * generator.random((count, rank), dtype=np.float32) for count in ratings.shape)
    for _ in trange(SWEEPS, desc="factoring", disable=None, leave=False):
        _improve(users, movies, by_user.indptr, by_user.indices, by_user.data)
        _improve(movies, users, by_movie.indptr, by_movie.indices, by_movie.data)
    return users, movies


@numba.njit(cache=True, fastmath=True)
def _improve(
    factors: np.ndarray, fixed: np.ndarray, offsets: np.ndarray, columns: np.ndarray, values: np.ndarray
) -> None:
    """Set each entry of `factors` in turn to its best non-negative value, given `fixed` and a CSR matrix."""
    rank = factors.shape[1]
    for row in range(len(factors)):
        start, count = offsets[row], offsets[row + 1] - offsets[row]
        partners = np.empty((rank, count), np.float32)  # transposed, so that the loops below are contiguous
        residuals = np.empty(count, np.float32)
        for entry in range(count):
            residual, column = values[start + entry], columns[start + entry]
            for axis in range(rank):
                partners[axis, entry] = fixed[column, axis]
                residual -= factors[row, axis] * fixed[column, axis]
            residuals[entry] = residual

        for axis in range(rank):
            slope = curvature = np.float32(0)
            for entry in range(count):
                slope += partners[axis, entry] * residuals[entry]
                curvature += partners[axis, entry] * partners[axis, entry]
            old = factors[row, axis]
            best = (slope + curvature * old) / (curvature + REGULARIZATION * max(count, 1))
            factors[row, axis] = max(best, 0.0)
            step = factors[row, axis] - old
            for entry in range(count):
                residuals[entry] -= step * partners[axis, entry]
