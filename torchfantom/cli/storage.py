"""Where the command keeps files, and how it writes them."""

import os
import time
import uuid
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

RECORD_FILE = "summary.json"
SHEET_FILE = "summary.png"
PAGE_FILE = "summary.html"
ROWS_FILE = "summary.csv"

_DRAFT_ENDING = ".partial"
_ABANDONED_SECONDS = 3600


def cache_directory() -> Path:
    """The user's cache for torchfantom. It may not exist yet."""
    configured = os.environ.get("XDG_CACHE_HOME", "")
    return Path(configured if os.path.isabs(configured) else os.path.expanduser("~/.cache"), "torchfantom")


@contextmanager
def staged(path: Path, write: Callable[[BinaryIO], object]) -> Iterator[Path]:
    """Write a hidden file beside `path` and yield it, complete and on disk. It vanishes unless it is renamed."""
    draft = path.with_name(f".{uuid.uuid4().hex}{_DRAFT_ENDING}")  # its own name may be as long as names can be
    try:
        with draft.open("xb") as file:
            write(file)
            file.flush()
            os.fsync(file.fileno())
        yield draft
    finally:
        draft.unlink(missing_ok=True)


def remove_abandoned_drafts(folder: Path) -> None:
    """Delete what killed runs left of `staged` files, in a folder that only this command writes to."""
    for draft in folder.glob(f".*{_DRAFT_ENDING}"):
        with suppress(OSError):  # another run got there first
            if time.time() - draft.stat().st_mtime > _ABANDONED_SECONDS:
                draft.unlink()
