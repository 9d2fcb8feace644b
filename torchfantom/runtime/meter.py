"""The running account of one solver call."""

import math
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext

from torchfantom.runtime.effort import Effort
from torchfantom.runtime.progress import is_shown, progress_bar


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
        self.hurried = False  # whether work was cut short to keep the time limit
        self._advance: Callable[[int], object] | None = None

    @property
    def seconds_left(self) -> float:
        return self.deadline - time.perf_counter()

    @property
    def share_of_time(self) -> float:
        """How much of the time limit has passed; 0 without one."""
        return (time.perf_counter() - self.started) / max(self.deadline - self.started, sys.float_info.min)

    @property
    def expired(self) -> bool:
        return self.seconds_left <= 0

    def check(self) -> None:
        if self.expired:
            raise OutOfTime

    def part(self, sparing: float = 0.0) -> "Meter":
        """For a solver within this one, with a count of its own. Its time ends `sparing` seconds sooner."""
        part = Meter(self.progress)
        part.deadline = self.deadline - sparing
        return part

    def pulse(self) -> None:
        """Let the open progress bar, if there is one, redraw itself."""
        if self._advance is not None:
            self._advance(0)

    @contextmanager
    def showing(self, advance: Callable[[int], object]) -> Iterator[None]:
        """Make this the open bar. Those that are opened inside it stay hidden, and keep it alive instead."""
        outer, self._advance = self._advance, advance
        try:
            yield
        finally:
            self._advance = outer

    def in_strides(self, description: str, count: int, stride: int) -> Iterator[slice]:
        """Chunks of `range(count)`, with a progress bar and an eye on the time limit."""
        with self.bar(description, count, "items") as advance:
            for start in range(0, count, stride):
                self.check()
                yield slice(start, start + stride)
                advance(min(stride, count - start))

    def bar(self, description: str, total: int | None, unit: str) -> AbstractContextManager[Callable[[int], object]]:
        """A progress bar, unless one is open."""
        if self._advance is not None or not is_shown(self.progress):
            return nullcontext(lambda count: self.pulse())
        return self._open_bar(description, total, unit)

    @contextmanager
    def _open_bar(self, description: str, total: int | None, unit: str) -> Iterator[Callable[[int], object]]:
        with progress_bar(description, total, self.progress, unit) as advance, self.showing(advance):
            yield advance
