"""The running account of one solver call."""

import math
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from torchfantom.runtime.effort import Effort
from torchfantom.runtime.progress import progress_bar


class OutOfTime(Exception):
    """The time limit passed before there was anything to return."""


class Meter:
    """Holds the count of work, watches the time limit, and opens progress bars."""

    def __init__(self, progress: bool | None = None, time_limit: float | None = None) -> None:
        self.progress = progress
        self.started = time.perf_counter()
        self.deadline = math.inf if time_limit is None else self.started + time_limit
        self.effort = Effort()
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

    def in_strides(self, description: str, count: int, stride: int) -> Iterator[slice]:
        """Chunks of `range(count)`, with a progress bar and an eye on the time limit."""
        with self.bar(description, count, "items") as advance:
            for start in range(0, count, stride):
                self.check()
                yield slice(start, start + stride)
                advance(min(stride, count - start))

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
