"""Progress bars."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager

_PATIENCE_SECONDS = 2.0


@contextmanager
def progress_bar(
    description: str, total: int | None, progress: bool | None, unit: str = "items"
) -> Iterator[Callable[[int], object]]:
    """Yield a function that advances a bar on stderr.

    `progress=None` shows the bar only at a terminal or in a notebook, and only once the work has proved long.
    """
    watched = "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())
    if not (watched if progress is None else progress):
        yield lambda count: None
        return
    from tqdm import tqdm

    delay = 0.0 if progress else _PATIENCE_SECONDS
    with tqdm(desc=description, total=total, unit=f" {unit}", delay=delay, leave=bool(progress), miniters=0) as bar:
        yield bar.update
