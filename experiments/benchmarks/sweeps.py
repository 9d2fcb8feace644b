"""How the solvers' time, queries and memory grow, and what sharing lanes saves."""

import math
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any

import numpy as np

import torchfantom as tf
from benchmarks.data import Collection
from benchmarks.measure import Row, devices, peak_mib, timed
from torchfantom.algorithms.fantom import threshold_count


def eq4(data: Collection, device: str) -> tf.FacilityLocation:
    return tf.FacilityLocation(data.features, redundancy=1 / len(data.features), device=device)


def _rows(
    setting: Row, solver: Callable[..., tf.Selection], data: Collection, limits: Any, repeats: int, **options: Any
) -> Iterator[Row]:
    """From raw features to the answer, on every device."""

    def job(device: str) -> tf.Selection:
        return solver(eq4(data, device), limits, **options)

    for device in devices():
        peak = peak_mib(partial(job, device), device)
        seconds, result = timed(partial(job, device), repeats, warm=False)
        measured = {"seconds": seconds, "queries": result.queries, "peak MiB": round(peak), "value": result.value}
        yield setting | {"solver": solver.__name__, "device": device} | measured


def against_n(data: Collection, sizes: Sequence[int], repeats: int) -> Iterator[Row]:
    for device in devices():  # loading the code is no part of any size's memory
        tf.maximize(eq4(data.first(sizes[0]), device), data.first(sizes[0]).limits())
    for n in sizes:
        for solver in (tf.greedy, tf.fantom, tf.maximize):
            yield from _rows({"n": n}, solver, data.first(n), data.first(n).limits(), repeats)


def against_k(data: Collection, sizes: Sequence[int], repeats: int) -> Iterator[Row]:
    for k in sizes:
        for solver in (tf.greedy, tf.maximize):
            yield from _rows({"k": k}, solver, data, tf.Cardinality(k), repeats)


def against_thresholds(data: Collection, epsilons: Sequence[float], repeats: int) -> Iterator[Row]:
    for epsilon in epsilons:
        setting = {"epsilon": epsilon, "thresholds": _thresholds(epsilon, data)}
        yield from _rows(setting, tf.fantom, data, data.limits(), repeats, epsilon=epsilon)


def against_p(data: Collection, values: Sequence[int], repeats: int) -> Iterator[Row]:
    """p partitions: the classes, and random ones."""
    random = np.random.default_rng(0)
    for p in values:
        more = [tf.GroupLimits(random.permutation(data.labels), 3) for _ in range(p - 1)]
        yield from _rows({"p": p}, tf.fantom, data, [*data.limits(), *more], repeats)


def batched_against_sequential(data: Collection, epsilon: float, repeats: int) -> Iterator[Row]:
    """The same loop and kernels on a stored similarity, with all thresholds at once and one at a time."""
    for device in devices():
        f, limits = eq4(data, device), data.limits()
        together = timed(partial(tf.fantom, f, limits, epsilon=epsilon), repeats)
        gamma = tf.greedy(f, [*limits, tf.Cardinality(1)]).value / 3  # p is 1
        thresholds = gamma * (1 + epsilon) ** np.arange(_thresholds(epsilon, data))
        apart = [timed(partial(tf.iterated_threshold_greedy, f, limits, threshold=t), warm=False) for t in thresholds]
        seconds = sum(timing.seconds for timing in apart)
        yield {
            "device": device,
            "batched (s)": together.seconds,
            "sequential (s)": seconds,
            "speed-up": seconds / together.seconds,
            "batched queries": together.result.queries,
            "sequential queries": sum(timing.result.queries for timing in apart),
            "same value": math.isclose(together.result.value, max(t.result.value for t in apart), rel_tol=1e-6),
        }


def small_problems(data: Collection, repeats: int) -> Iterator[Row]:
    """Reranking: 10 of 200 items, construction included."""
    few = data.first(200)
    limits = {"size": [], "size, classes, budget": few.limits(2, 1.5)}

    def job(solver: Callable[..., tf.Selection], more: Any, device: str) -> tf.Selection:
        return solver(tf.FacilityLocation(few.features, device=device), [tf.Cardinality(10), *more])

    for name, more in limits.items():
        for device in devices():
            times = {
                f"{s.__name__} (ms)": 1e3 * timed(partial(job, s, more, device), repeats).seconds
                for s in (tf.greedy, tf.maximize)
            }
            yield {"limits": name, "device": device} | times


def _thresholds(epsilon: float, data: Collection) -> int:
    return int(threshold_count(epsilon, np.array(len(data.features))))
