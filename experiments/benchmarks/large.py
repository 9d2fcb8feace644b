"""Collections whose similarity matrix does not fit in memory."""

import multiprocessing
import resource
import sys
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import torch

import torchfantom as tf
from benchmarks import data
from benchmarks.measure import Row, timed


def alone(job: Callable[..., Row], *arguments: Any) -> Row:
    """Run `job` in a process of its own, so that the peak memory is its own, Python and torch included."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as process:
        return process.submit(job, *arguments).result()


def _peak_gib() -> float:
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (2**30 if sys.platform == "darwin" else 2**20)


def _load_code() -> None:
    few = data.generated(2100)
    tf.greedy(tf.FacilityLocation(few.features), tf.Cardinality(20))
    tf.maximize(tf.FacilityLocation(few.features[:200], neighbors=5), few.first(200).limits())


def exact_greedy(folder: Path | None, n: int, k: int) -> Row:
    """Beside a bare blocked product X · Xᵀ into one reused buffer, which is the least that a pass can cost."""
    x = data.embeddings(folder, n, "train").features
    _load_code()
    seconds, result = timed(lambda: tf.greedy(tf.FacilityLocation(x), tf.Cardinality(k)), warm=False)
    peak, points = _peak_gib(), torch.as_tensor(x, device=result.indices.device)
    buffer = points.new_empty(256, n)
    one_pass = timed(lambda: [torch.mm(rows, points.T, out=buffer[: len(rows)]) for rows in points.split(256)], 3)
    measured = {"value": f"{result.value:.2f}", "seconds": seconds, "one pass (s)": one_pass.seconds}
    return {"n": n, "k": k} | measured | {"passes": seconds / one_pass.seconds, "peak GiB": peak}


def choice_of_neighbors(folder: Path | None, n: int, k: int, counts: Sequence[int]) -> Iterator[Row]:
    """How much of exact greedy's advantage over a random set is kept, on the full objective."""
    x, size = data.embeddings(folder, n, "train").features, tf.Cardinality(k)
    full = tf.FacilityLocation(x)
    exact, chance = tf.greedy(full, size).value, full(np.random.default_rng(0).choice(n, k, replace=False))

    def sparse(count: int) -> tf.Selection:
        return tf.greedy(tf.FacilityLocation(x, neighbors=count), size)

    jobs = {f"neighbors={count}": partial(sparse, count) for count in counts}
    jobs["stochastic_greedy"] = partial(tf.stochastic_greedy, full, size)
    for name, job in jobs.items():
        seconds, result = timed(job, warm=False)
        yield {"route": name, "seconds": seconds, "advantage kept": (full(result.indices) - chance) / (exact - chance)}


def many_items(n: int, k: int, sample: int | None) -> Row:
    """Under a size, 20 group limits and a budget. With `sample`, this is the route that the docs recommend."""
    items = data.generated(n, classes=20, signed=True)
    per_group, budget = k * 6 // 100, k / 4
    limits = [tf.Cardinality(k), *items.limits(per_group, budget)]
    _load_code()
    start = time.perf_counter()
    targets = None if sample is None else items.features[np.random.default_rng(0).choice(n, sample, replace=False)]
    f = tf.FacilityLocation(items.features, targets=targets, neighbors=32 if sample is None else 2 * n // k)
    built = time.perf_counter()
    result = tf.maximize(f, limits, epsilon=1)
    times = {"neighbors (s)": built - start, "maximize (s)": time.perf_counter() - built, "peak GiB": _peak_gib()}
    # A random set of the full size, from the items so cheap that the budget pays for it.
    cheap = np.flatnonzero(items.costs < 0.45)
    chance = tf.greedy(tf.Modular(np.random.default_rng(1).random(n)), limits, candidates=cheap)
    full = tf.FacilityLocation(items.features)
    sizes = f"{len(result.indices)}, {len(chance.indices)}"
    return (
        {"n": n, "targets": sample or n}
        | times
        | {"full value": full(result.indices), "random set": full(chance.indices), "sizes": sizes}
    )
