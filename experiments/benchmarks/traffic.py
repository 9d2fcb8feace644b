"""What the tensor loop would ask of a GPU for each pick. It is counted on the CPU."""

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
from torchfantom.engine import tensor_loop
from torchfantom.kernels import compiled, plain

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
    """For facility location, within the loop. The gains are one launch, as in Triton."""
    problems = {
        "greedy, size limit": lambda f: tf.greedy(f, tf.Cardinality(k)),
        "fantom, classes and budget": lambda f: tf.fantom(f, data.limits(), epsilon=_EPSILON),
    }
    for name, solve in problems.items():
        counts = _Counts()
        with ExitStack() as stack:
            for patch in _patches(counts):
                stack.enter_context(patch)
            solve(tf.FacilityLocation(data.features, device="cpu"))
        per_pick = {kind: counts[kind] / counts["picks"] for kind in ("steps", "downloads", "uploads", "launches")}
        yield {"solver": name, "picks": counts["picks"]} | per_pick


def _patches(counts: _Counts) -> list[Any]:
    follow, step = tensor_loop.follow, tensor_loop.TensorLoop.step

    def counted(*arguments: Any) -> Any:
        uploads = mock.patch("torch.from_numpy", counts.as_one("uploads", torch.from_numpy))
        with uploads, _Reads(counts), _Launches(counts):
            paths = follow(*arguments)
        counts["picks"] += int((paths.items >= 0).sum(1).max())
        return paths

    def counted_step(*arguments: Any) -> Any:
        counts["steps"] += 1
        return step(*arguments)

    return [
        compiled.switched_off(),
        mock.patch.object(plain, "gains", counts.as_one("launches", plain.gains)),
        mock.patch.object(tensor_loop.TensorLoop, "step", counted_step),
        mock.patch.object(tensor_loop, "follow", counted),
    ]
