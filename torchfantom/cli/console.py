"""Print lines that may hold any file name, on any terminal."""

import sys
from typing import TextIO


def say(line: str = "") -> None:
    """Print one line of the result."""
    _print(line, sys.stdout)


def complain(kind: str, message: object) -> None:
    """Print a warning or an error as one line on stderr."""
    _print(f"torchfantom: {kind}: {' '.join(part.strip() for part in str(message).splitlines())}", sys.stderr)


def _print(line: str, stream: TextIO) -> None:
    visible = "".join(letter if letter.isprintable() else ascii(letter)[1:-1] for letter in line)
    encoding = stream.encoding or "utf-8"
    print(visible.encode(encoding, "backslashreplace").decode(encoding), file=stream, flush=True)
