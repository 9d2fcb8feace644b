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
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import copy_context
from functools import cache, wraps
from typing import ParamSpec, TypeVar

import torch

from torchfantom.runtime.memory import OFF_THE_GPU
from torchfantom.runtime.openmp import set_own_thread_count

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")
GRAIN = 400_000  # element operations that repay waking a thread
_MOST_CHUNKS = 256
_DEVICE_KINDS = ("cpu", "cuda")


class _Local(threading.local):
    threads = 0  # the caller's setting while inside `own_threads`; 1 inside a chunk; else 0
    autocasts: tuple[str, ...] = ()  # the kinds of device on which the caller has switched autocast on


_local = _Local()


@cache
def _pool() -> ThreadPoolExecutor:
    return ThreadPoolExecutor(max_workers=os.cpu_count(), thread_name_prefix="torchfantom")


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_pool.cache_clear)


def own_threads(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """Take over torch's threads, switch autograd and autocast off, and restore all three. Every public call does so.

    It also raises `MemoryError` where a GPU runs out in spite of the checks, as on a temporary.
    """

    @wraps(function)
    def call(*arguments: Arguments.args, **keywords: Arguments.kwargs) -> Result:
        if _local.threads:
            return function(*arguments, **keywords)
        threads, has_grad = torch.get_num_threads(), torch.is_grad_enabled()
        try:
            _local.threads = threads
            set_own_thread_count(1)
            torch.set_grad_enabled(False)
            _local.autocasts = tuple(filter(torch.is_autocast_enabled, _DEVICE_KINDS))
            _set_autocast(False)
            return function(*arguments, **keywords)
        except torch.OutOfMemoryError as error:
            raise MemoryError(f"The GPU ran out of memory. {OFF_THE_GPU} Cause: {error}") from error
        finally:
            _local.threads = 0
            _set_autocast(True)
            _local.autocasts = ()
            torch.set_grad_enabled(has_grad)
            set_own_thread_count(threads)

    return call


@contextmanager
def callers_threads() -> Iterator[None]:
    """Give torch the caller's threads and autocast back, for the user's own code."""
    inside = torch.get_num_threads()
    set_own_thread_count(_local.threads or inside)
    _set_autocast(True)
    try:
        yield
    finally:
        _set_autocast(False)
        set_own_thread_count(inside)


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
        torch.get_num_threads()  # this may be the thread's first use of torch
        set_own_thread_count(1)
        _local.threads = 1
        with torch.inference_mode(inference):
            drain()

    threads = _local.threads
    helpers = [_pool().submit(copy_context().run, assist) for _ in range(min(threads, -(-count // step)) - 1)]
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
