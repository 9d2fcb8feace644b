"""k-medoids beside FasterPAM and OneBatchPAM. A peer that is not installed leaves its table empty."""

from collections.abc import Iterator, Sequence
from functools import partial
from importlib.util import find_spec
from typing import Any

import numpy as np
from paper.datasets import note
from sklearn.metrics import pairwise_distances_argmin_min

import torchfantom as tf
from benchmarks.data import Collection, cosine
from benchmarks.measure import Row, timed

_SHARES = (1.0, 0.5)  # of OneBatchPAM's time


def beside_fasterpam(data: Collection, sizes: Sequence[int], repeats: int) -> Iterator[Row]:
    """Under the cosine distance. Our time includes the certificate. From features, the peer's includes its matrix."""
    if not _is_installed("kmedoids"):
        return
    from kmedoids import fasterpam

    preparing, distances = timed(lambda: np.maximum(1 - cosine(data.features), 0), repeats)

    def cost(chosen: Sequence[int]) -> float:
        return float(distances[chosen].min(0).sum(dtype=float))

    starts = [("features", data.features, "cosine", preparing), ("distances", distances, "precomputed", 0.0)]
    for k in sizes:
        # The transpose is in Fortran order, which FasterPAM reads several times as fast.
        theirs = timed(partial(fasterpam, distances.T, k, random_state=0, n_cpu=1), repeats, warm=False)
        for start, given, distance, extra in starts:
            ours = timed(partial(_solve, given, k, distance), repeats, warm=k == sizes[0])
            our_cost = cost(ours.result.indices.tolist())
            yield {
                "k": k,
                "from": start,
                "seconds": ours.seconds,
                "FasterPAM (s)": theirs.seconds + extra,
                "time ratio": ours.seconds / (theirs.seconds + extra),
                "cost ratio": f"{our_cost / cost(theirs.result.medoids):.4f}",
                "proven floor / our cost": f"{-ours.result.upper_bound / our_cost:.4f}",
            }


def beside_onebatchpam(data: Collection, shapes: Sequence[tuple[int, int]], repeats: int) -> Iterator[Row]:
    """k of the first n items, for each (n, k), under the Euclidean distance. The cost is over all n."""
    if not _is_installed("onebatch"):
        return
    from onebatch import OneBatchPAM

    for n, k in shapes:
        x = data.features[:n]
        theirs = timed(partial(OneBatchPAM(n_medoids=k, random_state=0).fit, x), repeats, warm=False)
        their_cost = _euclidean_cost(x, theirs.result.medoid_indices_)
        for share in _SHARES:
            job = partial(_solve, x, k, "euclidean", approximate=True, time_limit=share * theirs.seconds)
            ours = timed(job, repeats, warm=False)
            yield {
                "data": data.name,
                "n": len(x),
                "k": k,
                "OneBatchPAM (s)": theirs.seconds,
                "time_limit / its time": share,
                "time ratio": ours.seconds / theirs.seconds,
                "cost ratio": f"{_euclidean_cost(x, ours.result.indices.tolist()) / their_cost:.4f}",
            }


def _is_installed(peer: str) -> bool:
    if (spec := find_spec(peer)) is None:
        note(f"this table needs `pip install {peer}`")
    return spec is not None


def _solve(data: np.ndarray, k: int, distance: str, **options: Any) -> tf.Selection:
    return tf.maximize(tf.Medoids(data, distance=distance), k, **options)


def _euclidean_cost(x: np.ndarray, chosen: Sequence[int]) -> float:
    return float(pairwise_distances_argmin_min(x, x[chosen])[1].sum(dtype=float))
