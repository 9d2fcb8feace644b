"""Progress bars."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from tqdm import tqdm

_PATIENCE_SECONDS = 2.0
_STATUS_FORMAT = "{desc}: {percentage:3.0f}% of the effort |{bar}| {elapsed}{postfix}"


@contextmanager
def progress_bar(
    description: str, total: int | None, progress: bool | None, unit: str = "items"
) -> Iterator[Callable[[int], object]]:
    """Yield a function that advances a bar on stderr.

    `progress=None` shows the bar only at a terminal or in a notebook, and only once the work has proved long.
    """
    with _bar(progress, desc=description, total=total, unit=f" {unit}") as bar:
        yield (lambda count: None) if bar is None else bar.update


@contextmanager
def status_bar(
    description: str, progress: bool | None, status: Callable[[], tuple[float, str]]
) -> Iterator[Callable[[int], object]]:
    """Likewise, but each call asks `status` what share of the work is done, and for a few words to show."""
    with _bar(progress, desc=description, total=1.0, bar_format=_STATUS_FORMAT) as bar:

        def redraw(count: int) -> None:
            if bar is not None:
                share, words = status()
                bar.set_postfix_str(words, refresh=False)
                bar.update(max(min(share, 1.0) - bar.n, 0.0))

        yield redraw
        redraw(0)


def is_shown(progress: bool | None) -> bool:
    if progress is not None:
        return progress
    return "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())


@contextmanager
def _bar(progress: bool | None, **options: object) -> Iterator["tqdm | None"]:
    if not is_shown(progress):
        yield None
        return
    from tqdm import tqdm

    with tqdm(delay=0.0 if progress else _PATIENCE_SECONDS, leave=bool(progress), miniters=0, **options) as bar:
        yield bar
