"""Keeping a C library's debugging line off the user's standard output."""

import ctypes
import os
import tempfile
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from typing import IO

_STDOUT = 1
_turn = threading.Lock()


@contextmanager
def without_line(line: bytes) -> Iterator[None]:
    """Hold back what the process writes to standard output, and then pass on all of it but this line."""
    with _turn, ExitStack() as stack:
        with suppress(OSError):  # with no standard output or no temporary folder, the line gets through
            if os.name == "posix":
                real = stack.enter_context(os.fdopen(os.dup(_STDOUT), "wb"))
                held = stack.enter_context(tempfile.TemporaryFile())
                stack.callback(_release, held, real, line)
                os.dup2(held.fileno(), _STDOUT)
        yield


def _release(held: IO[bytes], real: IO[bytes], line: bytes) -> None:
    ctypes.CDLL(None).fflush(None)  # C buffers its output
    os.dup2(real.fileno(), _STDOUT)
    held.seek(0)
    real.write(held.read().replace(line, b""))
