"""What a step of each engine would ask of a GPU. It is counted on the CPU, on the plain torch path."""

import os
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from typing import Any
from unittest import mock

import torch
from torch.overrides import TorchFunctionMode
from torch.utils._python_dispatch import TorchDispatchMode

import torchfantom as tf
from benchmarks.data import Collection
from benchmarks.measure import Row
from torchfantom.engine import loop
from torchfantom.engine.sweep import Sweep
from torchfantom.kernels import plain
from torchfantom.kernels.native import Staging
from torchfantom.runtime.effort import Costs

# The torch calls that make the host wait for a GPU.
_READS = {"numpy", "item", "tolist", "cpu", "nonzero", "unique", "equal", "repeat_interleave"}
_READS |= {"__bool__", "__int__", "__float__"}
_NOT_LAUNCHED = ("empty", "detach", "lift_fresh", "_unsafe_view")
_EPSILON = 1.0  # few thresholds, since their number changes no count


class _Counts(Counter[str]):
    paused = False

    def as_one(self, kind: str, function: Callable[..., Any]) -> Callable[..., Any]:
        """`function`, counted once whatever it does."""

        def counted(*arguments: Any) -> Any:
            self[kind] += not self.paused
            before, self.paused = self.paused, True
            try:
                return function(*arguments)
            finally:
                self.paused = before

        return counted


class _Reads(TorchFunctionMode):
    def __init__(self, counts: _Counts) -> None:
        super().__init__()
        self.counts = counts

    def __torch_function__(self, function: Any, types: Any, args: Any = (), kwargs: Any = None) -> Any:
        self.counts["downloads"] += function.__name__ in _READS and not self.counts.paused
        return function(*args, **kwargs or {})


class _Launches(TorchDispatchMode):
    def __init__(self, counts: _Counts) -> None:
        super().__init__()
        self.counts = counts

    def __torch_dispatch__(self, function: Any, types: Any, args: Any = (), kwargs: Any = None) -> Any:
        launches = not (function.is_view or any(word in function.__name__ for word in _NOT_LAUNCHED))
        self.counts["launches"] += launches and not self.counts.paused
        return function(*args, **kwargs or {})


def traffic(data: Collection, k: int) -> Iterator[Row]:
    """For facility location, within the engine, with a GPU's batch sizes. The gains are one launch, as in Triton."""
    problems = {
        "greedy, size limit": lambda f: tf.greedy(f, tf.Cardinality(k)),
        "fantom, classes and budget": lambda f: tf.fantom(f, data.limits(), epsilon=_EPSILON),
    }
    for engine, function in {"lazy": "grow_lazily", "sweep": "grow_by_sweep"}.items():
        for name, solve in problems.items():
            counts = _Counts()
            with ExitStack() as stack:
                for patch in _patches(engine, function, counts):
                    stack.enter_context(patch)
                solve(tf.FacilityLocation(data.features, device="cpu"))
            per_step = {kind: counts[kind] / counts["steps"] for kind in ("downloads", "uploads", "launches")}
            yield {"engine": engine, "solver": name, "steps": counts["steps"]} | per_step


def _patches(engine: str, function: str, counts: _Counts) -> list[Any]:
    grow, stride, step = getattr(loop, function), Costs.stride, Sweep.step

    def counted(*arguments: Any) -> Any:
        uploads = mock.patch("torch.from_numpy", counts.as_one("uploads", torch.from_numpy))
        with uploads, _Reads(counts), _Launches(counts):
            paths = grow(*arguments)
        counts["steps"] += max(len(path.items) for path in paths) if engine == "lazy" else 0
        return paths

    def counted_step(sweep: Sweep) -> Any:
        counts["steps"] += 1
        return step(sweep)

    return [
        mock.patch.dict(os.environ, TORCHFANTOM_ENGINE=engine),
        mock.patch("torchfantom.kernels.native.FUSED", False),
        mock.patch.object(Costs, "least_batch", lambda costs, device: costs.gpu_batch),
        mock.patch.object(Costs, "stride", lambda costs, device: stride(costs, torch.device("cuda"))),
        mock.patch.object(Staging, "__call__", counts.as_one("uploads", Staging.__call__)),
        *(
            mock.patch.object(plain, name, counts.as_one("launches", getattr(plain, name)))
            for name in ("gains", "table_gains")
        ),
        mock.patch.object(Sweep, "step", counted_step),
        mock.patch.object(loop, function, counted),
    ]
