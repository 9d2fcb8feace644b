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
_OFTEN = 20  # problems
_NOTICE = (
    "torchfantom is compiling its CPU kernels, which takes up to about half a minute. They are kept for later runs: "
    "in a container, point NUMBA_CACHE_DIR at a folder that lasts."
)

_limit: ContextVar["compile_until | None"] = ContextVar("limit", default=None)
_plain = ContextVar("plain", default=False)


class NotCompiled(BaseException):
    """Code is needed that may not be compiled now. Numba would wrap an `Exception` as a fault in the code."""


class _Wait:
    """The time that this process has spent compiling, and how often and how much it has done without."""

    seconds, since, depth, told = 0.0, 0.0, 0, False
    wanted, plain_work = 0, 0.0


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
    limit = _limit.get()
    if limit and time.perf_counter() + _LONGEST_SECONDS > limit.deadline and not limit.unless():
        raise NotCompiled


def _never() -> bool:
    return False


class compile_until:
    """Inside, `NotCompiled` is raised in place of compiling anything that might not be done by then."""

    def __init__(self, deadline: float, unless: Callable[[], bool] = _never) -> None:
        self.deadline, self.unless = deadline, unless

    def __enter__(self) -> None:
        self.token = _limit.set(self)

    def __exit__(self, *_: object) -> None:
        _limit.reset(self.token)


def if_often_wanted(call: Callable[[], object], times: int, deadline: float) -> bool:
    """Make the `call` of one small function, and say so, unless that is not compiled and has seldom been wanted.

    A program that keeps coming back soon gains the second that compiling takes. This call counts so many `times`.
    """
    try:
        with compile_until(deadline if _Wait.wanted + times >= _OFTEN else -math.inf):
            call()
    except NotCompiled:
        _Wait.wanted += times
        return False
    return True


def done_without(work: float) -> float:
    """Count `work` as done on plain torch for want of compiled code, and return the total of this process."""
    _Wait.plain_work += work
    return _Wait.plain_work


def is_plain() -> bool:
    """Whether the work in hand is to do without compiled code wherever it can."""
    return _plain.get()


def without_compiling(work: Callable[[], Result], unless: Callable[[], bool] = _never) -> Result:
    """`work` on compiled code if all that it needs is at hand, and else once more, on plain torch.

    `unless` is asked only when code is missing, and says that the work is worth the wait.
    """
    try:
        with compile_until(-math.inf, unless):
            return work()
    except NotCompiled:
        token = _plain.set(True)
    try:
        with compile_until(math.inf):
            return work()
    finally:
        _plain.reset(token)
