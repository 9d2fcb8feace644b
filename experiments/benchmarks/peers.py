"""Greedy beside apricot's and submodlib's, from the same input to the chosen indices."""

import importlib.util
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, NamedTuple

import numpy as np

import torchfantom as tf
from benchmarks.data import cosine
from benchmarks.measure import Row, devices, timed

Peer = Callable[[Any, np.ndarray, int], Any]  # the peer's module, the data and k, to the indices


class Contest(NamedTuple):
    data: np.ndarray
    ours: Callable[..., tf.Objective]
    peers: dict[str, Peer]


def _apricot(name: str, prepare: Callable[[np.ndarray], np.ndarray] = np.asarray, **options: Any) -> Peer:
    """apricot squares its own cosine, so where the cosine is wanted NumPy makes it, on the clock."""
    return lambda module, x, k: getattr(module, name)(k, **{"optimizer": "lazy"} | options).fit(prepare(x)).ranking


def _submodlib(make: Callable[[Any, np.ndarray], Any]) -> Peer:
    return lambda module, x, k: [j for j, _ in make(module, x).maximize(k, "LazyGreedy", show_progress=False)]


def on_a_kernel(kernel: np.ndarray) -> Contest:
    def submodlib(module: Any, s: np.ndarray) -> Any:
        return module.FacilityLocationFunction(len(s), "dense", separate_rep=False, sijs=s)

    return Contest(
        kernel,
        lambda s, device: tf.FacilityLocation(s, metric="precomputed", device=device),
        {"apricot": _apricot("FacilityLocationSelection", metric="precomputed"), "submodlib": _submodlib(submodlib)},
    )


def on_features(x: np.ndarray) -> dict[str, Contest]:
    """Every objective that a peer has too. Features lie in [0, 1], which submodlib's rescaling leaves alone."""
    x = x[:, np.ptp(x, axis=0) > 0]  # a network may never use some of its features
    x = (x - x.min(0)) / np.ptp(x, axis=0)
    n, width = x.shape
    # The first fifth of the items are concepts, and an item covers those among its 20 nearest.
    covers = np.concatenate(
        [cosine_rows >= np.partition(cosine_rows, -20)[:, -20, None] for cosine_rows in np.array_split(cosine(x), 10)]
    )
    covers = covers[:, : n // 5].astype(np.float32)
    weights = 0.5 + np.random.default_rng(0).random(int(covers.shape[1]))

    def features(module: Any, x: np.ndarray) -> Any:
        root = importlib.import_module("submodlib_cpp").FeatureBased.squareRoot
        return module.FeatureBasedFunction(n, x, width, False, mode=root)

    def sets(module: Any, x: np.ndarray, *weights: list[float]) -> Any:
        return module.SetCoverFunction(n, [set(row.nonzero()[0].tolist()) for row in x], x.shape[1], *weights)

    return {
        "facility location": Contest(
            x,
            tf.FacilityLocation,
            {
                "apricot": _apricot("FacilityLocationSelection", cosine, metric="precomputed"),
                "submodlib": _submodlib(lambda m, x: m.FacilityLocationFunction(n, "dense", data=x, metric="cosine")),
            },
        ),
        "graph cut": Contest(
            x,
            tf.GraphCut,
            {
                "apricot": _apricot("GraphCutSelection", cosine, metric="precomputed", optimizer="naive"),
                "submodlib": _submodlib(lambda m, x: m.GraphCutFunction(n, "dense", 1, False, ggsijs=cosine(x))),
            },
        ),
        "saturated coverage": Contest(
            x, tf.SaturatedCoverage, {"apricot": _apricot("SaturatedCoverageSelection", cosine, metric="precomputed")}
        ),
        "log determinant": Contest(
            x,
            partial(tf.LogDeterminant, metric="dot"),  # under the cosine, all first gains tie
            {"submodlib": _submodlib(lambda m, x: m.LogDeterminantFunction(n, "dense", 1, sijs=x @ x.T))},
        ),
        "feature based": Contest(
            x, tf.FeatureBased, {"apricot": _apricot("FeatureBasedSelection"), "submodlib": _submodlib(features)}
        ),
        "set cover": Contest(
            covers, tf.SetCover, {"apricot": _apricot("MaxCoverageSelection"), "submodlib": _submodlib(sets)}
        ),
        "weighted set cover": Contest(  # without weights most gains tie, and each library breaks ties its own way
            covers,
            partial(tf.SetCover, weights=weights),
            {"submodlib": _submodlib(lambda m, x: sets(m, x, weights.tolist()))},
        ),
        "probabilistic set cover": Contest(
            x / 20,
            tf.SetCover,
            {"submodlib": _submodlib(lambda m, x: m.ProbabilisticSetCoverFunction(n, x.tolist(), width))},
        ),
    }


def race(name: str, contest: Contest, k: int, repeats: int) -> Iterator[Row]:
    """A row for each device. Peers that are not installed are left blank."""
    seconds: dict[str, float | None] = {"apricot": None, "submodlib": None}
    judge, values = contest.ours(contest.data, device="cpu"), []
    for peer, run in contest.peers.items():
        if importlib.util.find_spec(peer):
            job = partial(run, importlib.import_module(peer), contest.data, k)
            first = timed(job, warm=False)  # the warm-up, unless it is so long that warming is beside the point
            seconds[peer] = (timed(job, 3, warm=False) if first.seconds < 10 and repeats > 1 else first).seconds
            values.append(judge(np.asarray(first.result, int)))
    fastest = min((time for time in seconds.values() if time is not None), default=None)
    for device in devices():
        ours = timed(partial(_greedy, contest, k, device), repeats)
        yield {
            "objective": name,
            "k": k,
            "device": device,
            "torchfantom (s)": ours.seconds,
            **{f"{peer} (s)": time for peer, time in seconds.items()},
            "speed-up": fastest and fastest / ours.seconds,
            "value / peers' best": f"{ours.result.value / max(values):.5f}" if values else None,
        }


def _greedy(contest: Contest, k: int, device: str) -> tf.Selection:
    return tf.greedy(contest.ours(contest.data, device=device), tf.Cardinality(k))
