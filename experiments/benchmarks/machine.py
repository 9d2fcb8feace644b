"""The product against the machine: memory bandwidth, a busy core, and host synchronisations."""

import os
import subprocess
import sys
from collections.abc import Iterator
from contextlib import ExitStack
from functools import partial
from typing import Any
from unittest import mock

import numpy as np
import torch
from torch.overrides import TorchFunctionMode

import torchfantom as tf
from benchmarks.data import Collection
from benchmarks.measure import Row, devices, timed
from benchmarks.sweeps import eq4
from torchfantom.engine.lazy import follow
from torchfantom.engine.problem import Path
from torchfantom.runtime.effort import Costs
from torchfantom.runtime.threads import own_threads

# The torch calls that make the host wait for a GPU.
_READS = {
    "numpy",
    "item",
    "tolist",
    "cpu",
    "nonzero",
    "unique",
    "equal",
    "repeat_interleave",
    "__bool__",
    "__int__",
    "__float__",
}


def bandwidth(kernel: np.ndarray, repeats: int) -> Iterator[Row]:
    """One pass of the gains kernel over a stored matrix, beside torch summing the same matrix."""
    for device in devices():
        matrix = torch.as_tensor(kernel, device=device)
        state = tf.FacilityLocation(matrix, metric="precomputed").start(8)
        state.add(*torch.arange(8, device=device).expand(2, -1))
        reading = matrix.nbytes / timed(matrix.sum, repeats).seconds / 1e9
        for lanes in (1, 8):
            pairs = torch.cartesian_prod(torch.arange(lanes), torch.arange(len(matrix))).T.contiguous().to(device)
            seconds = timed(partial(own_threads()(state.gains), *pairs), repeats).seconds
            rates = {"kernel GB/s": matrix.nbytes / seconds / 1e9, "torch.sum GB/s": reading}
            yield {"device": device, "lanes": lanes, "ms": 1e3 * seconds} | rates


def busy_core(kernel: np.ndarray, data: Collection, repeats: int) -> Iterator[Row]:
    """The same jobs while other processes hold half of the cores."""
    jobs = {
        "greedy, kernel, k = 100": lambda: tf.greedy(
            tf.FacilityLocation(kernel, metric="precomputed", device="cpu"), tf.Cardinality(100)
        ),
        "fantom, three classes": lambda: tf.fantom(eq4(data, "cpu"), data.limits(3, 0.6), candidates=data.labels < 3),
    }
    for name, job in jobs.items():
        idle = timed(job, repeats).seconds
        with ExitStack() as stop:
            for _ in range(max((os.cpu_count() or 1) // 2, 1)):
                stop.callback(stop.enter_context(subprocess.Popen([sys.executable, "-c", "while True: pass"])).kill)
            busy = timed(job, repeats).seconds
        yield {"job": name, "idle (s)": idle, "busy (s)": busy, "slow-down": busy / idle}


class _Reads(TorchFunctionMode):
    count = 0

    def __torch_function__(self, function: Any, types: Any, args: Any = (), kwargs: Any = None) -> Any:
        self.count += function.__name__ in _READS
        return function(*args, **kwargs or {})


def synchronisations(data: Collection, k: int) -> Iterator[Row]:
    """Counted on the CPU, on the plain torch path with the batch sizes of a GPU. Set-up is counted in."""
    steps: list[int] = []
    gpu_stride = Costs.stride

    def counting_steps(*arguments: Any) -> list[Path]:
        paths = follow(*arguments)
        steps.append(max(len(path.items) for path in paths))
        return paths

    for solver, limits in ((tf.greedy, [tf.Cardinality(k)]), (tf.fantom, data.limits())):
        steps.clear()
        with (
            mock.patch("torchfantom.kernels.native.FUSED", False),
            mock.patch.object(Costs, "least_batch", lambda costs, device: costs.gpu_batch),
            mock.patch.object(Costs, "stride", lambda costs, device: gpu_stride(costs, torch.device("cuda"))),
            mock.patch("torchfantom.engine.lazy.follow", counting_steps),
        ):
            f = tf.FacilityLocation(data.features, device="cpu")
            with _Reads() as reads:
                solver(f, limits)
        yield {
            "solver": solver.__name__,
            "steps": sum(steps),
            "in all": reads.count,
            "per step": reads.count / sum(steps),
        }
