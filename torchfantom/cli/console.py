"""Print lines that may hold any file name, on any terminal."""

import sys
import unicodedata
from collections.abc import Sequence
from typing import TextIO

_NAMES_SHOWN = 20
_JOINERS = "\u200c\u200d"  # invisible, but part of Persian words and of emoji


def say(line: str = "") -> None:
    """Print one line of the result."""
    _print(line, sys.stdout)


def complain(kind: str, message: object) -> None:
    """Print a warning or an error as one line on stderr."""
    _print(f"torchfantom: {kind}: {' '.join(part.strip() for part in str(message).splitlines())}", sys.stderr)


def visible(text: str) -> str:
    """Spell out control characters and bytes that are not text, as Python would."""
    if text.isprintable():
        return text
    return "".join(
        letter
        if letter.isprintable() or unicodedata.category(letter) == "Zs" or letter in _JOINERS
        else ascii(letter)[1:-1]
        for letter in text
    )


def listed(names: Sequence[str]) -> str:
    """The first few names, for a message."""
    more = ", …" if len(names) > _NAMES_SHOWN else ""
    return ", ".join(names[:_NAMES_SHOWN]) + more


def _print(line: str, stream: TextIO) -> None:
    encoding = stream.encoding or "utf-8"
    print(visible(line).encode(encoding, "backslashreplace").decode(encoding), file=stream, flush=True)
