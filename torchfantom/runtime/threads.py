"""Multi-core work that stays fast when another process holds a core.

Torch's OpenMP threads meet at a barrier in every call, so thousands of small calls stall whenever one thread loses
its core. Inside `own_threads`, torch runs on one thread and `split` hands chunks of large jobs to whichever thread is
free. Chunks depend on the job alone, so results do not depend on the number of threads.

The library never starts OpenMP's threads, in torch or in FAISS: a process that is forked afterwards would wait for
them for ever.
"""

import os
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext
from contextvars import copy_context
from functools import partial, wraps
from typing import ParamSpec, TypeVar

import torch

from torchfantom.runtime.device import CPU
from torchfantom.runtime.memory import OFF_THE_GPU
from torchfantom.runtime.openmp import own_thread_count, set_own_thread_count
from torchfantom.runtime.workers import Workers

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")
GRAIN = 400_000  # element operations that repay waking a thread
_MOST_CHUNKS = 256
_DEVICE_KINDS = ("cpu", "cuda")
_set_grad = getattr(torch._C, "_set_grad_enabled", torch.set_grad_enabled)  # noqa: SLF001 (the public one is slower)


class _Local(threading.local):
    threads = 0  # the caller's setting while inside `own_threads`; 1 inside a chunk; else 0
    autocasts: tuple[str, ...] = ()  # the kinds of device on which the caller has switched autocast on
    device: torch.device | None = None  # the caller's default device, unless that is the CPU


_local = _Local()
_workers = Workers(os.cpu_count() or 1)


def own_threads(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """Take over torch's threads, switch off autograd, autocast and a default device, and restore them all.

    Every public call does so. It also raises `MemoryError` where a GPU runs out in spite of the checks.
    """

    @wraps(function)
    def call(*arguments: Arguments.args, **keywords: Arguments.kwargs) -> Result:
        if _local.threads:
            return function(*arguments, **keywords)
        threads, has_grad = own_thread_count(), torch.is_grad_enabled()
        try:
            _local.threads = threads
            set_own_thread_count(1)
            _set_grad(False)
            _local.autocasts = tuple(filter(torch.is_autocast_enabled, _DEVICE_KINDS))
            _set_autocast(False)
            _local.device = _default_device()
            if _local.device is None:
                return function(*arguments, **keywords)
            with CPU:
                return function(*arguments, **keywords)
        except torch.OutOfMemoryError as error:
            raise MemoryError(f"The GPU ran out of memory. {OFF_THE_GPU} Cause: {error}") from error
        finally:
            _local.threads = 0
            _local.device = None
            _set_autocast(True)
            _local.autocasts = ()
            _set_grad(has_grad)
            set_own_thread_count(threads)

    return call


@contextmanager
def callers_threads() -> Iterator[None]:
    """Give torch the caller's threads, autocast and default device back, for the user's own code."""
    inside = torch.get_num_threads()
    set_own_thread_count(_local.threads or inside)
    _set_autocast(True)
    try:
        with _local.device or nullcontext():
            yield
    finally:
        _set_autocast(False)
        set_own_thread_count(inside)


def on_callers_device(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """The user's function, with the default device that it was written for."""
    device = _local.device

    def call(*arguments: Arguments.args, **keywords: Arguments.kwargs) -> Result:
        with device or nullcontext():
            return function(*arguments, **keywords)

    return function if device is None else call


def _default_device() -> torch.device | None:
    """A default device is a mode of torch's functions, and asking whether there is any mode takes no time."""
    if not torch.overrides.has_torch_function_unary(None):
        return None
    device = torch.empty(0).device
    return None if device == CPU else device


def _set_autocast(is_enabled: bool) -> None:
    for kind in _local.autocasts:
        torch.set_autocast_enabled(kind, is_enabled)


def thread_count() -> int:
    """How many threads `split` may use here."""
    return max(_local.threads, 1)


def split(work: Callable[[int, int], object], count: int, cost: int, step: int | None = None) -> None:
    """Call `work(start, stop)` on chunks of `range(count)`, whose elements take `cost` operations each.

    `step` fixes the length of a chunk.
    """
    if step is None:
        if count * cost <= GRAIN:
            work(0, count)
            return
        step = max(-(-GRAIN // max(cost, 1)), -(-count // _MOST_CHUNKS))
    if count <= step:
        if count:
            work(0, count)
        return
    starts = iter(range(0, count, step))
    inference = torch.is_inference_mode_enabled()

    def drain() -> None:
        for start in starts:
            work(start, min(start + step, count))

    def assist() -> None:
        own_thread_count()  # this may be the thread's first use of torch
        set_own_thread_count(1)
        _local.threads = 1
        with torch.inference_mode(inference):
            drain()

    threads = _local.threads
    helpers = [_workers.submit(partial(copy_context().run, assist)) for _ in range(min(threads, -(-count // step)) - 1)]
    _local.threads = min(threads, 1)
    try:
        drain()
    finally:
        _local.threads = threads
        for _ in starts:  # after an interrupt, leave the helpers nothing more to start
            pass
        for helper in helpers:
            if not helper.cancel():
                helper.result()


def split_on(device: torch.device, work: Callable[[slice], object], count: int, step: int) -> None:
    """Call `work` on slices of `step` elements. On a GPU they run in turn: other threads would not see its stream."""
    if device.type == "cpu":
        split(lambda start, stop: work(slice(start, stop)), count, 0, step)
        return
    for start in range(0, count, step):
        work(slice(start, min(start + step, count)))
