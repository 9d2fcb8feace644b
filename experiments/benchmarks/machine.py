"""The product against the machine: no C compiler, memory bandwidth, and a busy core."""

import os
import subprocess
import sys
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from functools import partial

import numpy as np
import torch

import torchfantom as tf
from benchmarks.data import Collection
from benchmarks.measure import Row, devices, timed
from benchmarks.reranking import Queries
from benchmarks.sweeps import eq4
from torchfantom.constraints.base import Constraints
from torchfantom.kernels import compiled
from torchfantom.objectives.base import as_term
from torchfantom.runtime.threads import own_threads
from torchfantom.terms.contract import Lanes
from torchfantom.terms.driving import host_state


def without_kernels(data: Collection, k: int) -> Iterator[Row]:
    """What an install without a C compiler costs, from features to the answer. One run each."""

    def solve(solver: Callable[..., tf.Selection], limits: Constraints) -> tf.Selection:
        return solver(tf.FacilityLocation(data.features, device="cpu"), limits)

    jobs = {
        f"greedy, k = {k}": partial(solve, tf.greedy, k),
        f"maximize, k = {k}": partial(solve, tf.maximize, k),
        "fantom, classes and budget": partial(solve, tf.fantom, data.limits()),
    }
    for name, job in jobs.items():
        usual = timed(job)
        with compiled.switched_off():
            plain = timed(job, warm=False)
        yield {
            "job": name,
            "compiled (s)": usual.seconds,
            "plain torch (s)": plain.seconds,
            "slow-down": plain.seconds / usual.seconds,
            "value ratio": f"{plain.result.value / usual.result.value:.4f}",
        }


def bandwidth(kernel: np.ndarray, repeats: int) -> Iterator[Row]:
    """One pass of the gains kernel over a stored matrix, beside torch summing the same matrix."""
    for device in devices():
        matrix = torch.as_tensor(kernel, device=device)
        state = host_state(as_term(tf.FacilityLocation(matrix, metric="precomputed")), Lanes.of(8, 1))
        state.extend(np.arange(8), np.arange(8)[:, None])
        reading = matrix.nbytes / timed(matrix.sum, repeats).seconds / 1e9
        for lanes in (1, 8):
            pairs = np.indices((lanes, len(matrix))).reshape(2, -1)
            seconds = timed(partial(own_threads(state.ask), *pairs), repeats).seconds
            rates = {"kernel GB/s": matrix.nbytes / seconds / 1e9, "torch.sum GB/s": reading}
            yield {"device": device, "lanes": lanes, "ms": 1e3 * seconds} | rates


def busy_core(kernel: np.ndarray, data: Collection, queries: Queries, repeats: int) -> Iterator[Row]:
    """The same jobs while other processes hold half of the cores."""
    jobs: dict[str, Callable[[], object]] = {
        "greedy, kernel, k = 100": lambda: tf.greedy(
            tf.FacilityLocation(kernel, metric="precomputed", device="cpu"), tf.Cardinality(100)
        ),
        "fantom, three classes": lambda: tf.fantom(eq4(data, "cpu"), data.limits(3, 0.6), candidates=data.labels < 3),
        "a batch, log determinant": partial(queries.batched, tf.LogDeterminant),
        "a batch, facility location": partial(queries.batched, tf.FacilityLocation),
    }
    for name, job in jobs.items():
        idle = timed(job, repeats).seconds
        with ExitStack() as stop:
            for _ in range(max((os.cpu_count() or 1) // 2, 1)):
                stop.callback(stop.enter_context(subprocess.Popen([sys.executable, "-c", "while True: pass"])).kill)
            busy = timed(job, repeats).seconds
        yield {"job": name, "idle (s)": idle, "busy (s)": busy, "slow-down": busy / idle}
