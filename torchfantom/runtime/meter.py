"""The running account of one solver call."""

import math
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from torchfantom.runtime.progress import progress_bar


class OutOfTime(Exception):
    """The time limit passed before there was anything to return."""


class Meter:
    """Counts queries and work, watches the time limit, and opens progress bars."""

    def __init__(self, progress: bool | None = None, time_limit: float | None = None) -> None:
        self.progress = progress
        self.started = time.perf_counter()
        self.deadline = math.inf if time_limit is None else self.started + time_limit
        self.queries = 0  # marginal gains computed
        self.work = 0  # element operations, estimated from sizes alone so that effort repeats
        self.rise = 0.0  # the most by which a gain grew as its set grew; rounding, if f is submodular
        self._advance: Callable[[int], object] | None = None

    @property
    def seconds_left(self) -> float:
        return self.deadline - time.perf_counter()

    @property
    def expired(self) -> bool:
        return self.seconds_left <= 0

    def check(self) -> None:
        if self.expired:
            raise OutOfTime

    @contextmanager
    def bar(self, description: str, total: int | None, unit: str) -> Iterator[Callable[[int], object]]:
        """A progress bar. One that is opened inside another stays hidden, and keeps the outer one alive instead."""
        if (outer := self._advance) is not None:
            yield lambda count: outer(0)
            return
        with progress_bar(description, total, self.progress, unit) as self._advance:
            try:
                yield self._advance
            finally:
                self._advance = None
