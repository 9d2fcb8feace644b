"""What happens when a call needs code that is not compiled yet: it waits and says so, or does without."""

import logging
import math
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import TypeVar

Result = TypeVar("Result")
_PATIENCE_SECONDS = 3.0  # of compiling, before the user is told
_LONGEST_SECONDS = 1.5  # about the most that one function takes
_NOTICE = (
    "torchfantom is compiling its CPU kernels, which takes up to about half a minute. They are kept for later runs: "
    "in a container, point NUMBA_CACHE_DIR at a folder that lasts."
)

_deadline = ContextVar("deadline", default=math.inf)
_plain = ContextVar("plain", default=False)


class NotCompiled(BaseException):
    """Code is needed that may not be compiled now. Numba would wrap an `Exception` as a fault in the code."""


class _Wait:
    """The time that this process has spent compiling."""

    seconds, since, depth, told = 0.0, 0.0, 0, False


@contextmanager
def compiling() -> Iterator[None]:
    """Around the compiling of one function, within which those that it calls are compiled."""
    _check()
    _Wait.since = _Wait.since if _Wait.depth else time.perf_counter()
    _Wait.depth += 1
    try:
        yield
    finally:
        now = time.perf_counter()
        _Wait.seconds, _Wait.since, _Wait.depth = _Wait.seconds + now - _Wait.since, now, _Wait.depth - 1
    if _Wait.seconds > _PATIENCE_SECONDS and not _Wait.told:
        _Wait.told = True
        logging.getLogger("torchfantom").warning(_NOTICE)


def _check() -> None:
    if time.perf_counter() + _LONGEST_SECONDS > _deadline.get():
        raise NotCompiled


@contextmanager
def compile_until(deadline: float) -> Iterator[None]:
    """Inside, `NotCompiled` is raised in place of compiling anything that might not be done by then."""
    token = _deadline.set(deadline)
    try:
        yield
    finally:
        _deadline.reset(token)


def is_plain() -> bool:
    """Whether the work in hand is to do without compiled code wherever it can."""
    return _plain.get()


def without_compiling(work: Callable[[], Result]) -> Result:
    """`work` on compiled code if all that it needs is at hand, and else once more, on plain torch."""
    try:
        with compile_until(-math.inf):
            return work()
    except NotCompiled:
        token = _plain.set(True)
    try:
        with compile_until(math.inf):
            return work()
    finally:
        _plain.reset(token)
