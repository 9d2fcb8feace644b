"""What every script shares at its edge: one error type, argument types, and exits without a traceback."""

import argparse
import io
import sys
from collections.abc import Callable
from typing import NoReturn


class DataError(Exception):
    """A problem with the user's files. The message is one line: where, what, and what to do."""


def at_least(minimum: int) -> Callable[[str], int]:
    """An argparse type for whole numbers from `minimum` up."""

    def whole_number(text: str) -> int:
        if not text.isdecimal() or int(text) < minimum:
            raise argparse.ArgumentTypeError(f"needs a whole number of at least {minimum}, not {text!r}")
        return int(text)

    return whole_number


def note(message: str) -> None:
    """Tell the user what is going on, keeping standard output for results."""
    print(message, file=sys.stderr, flush=True)


def run(main: Callable[[], None]) -> NoReturn:
    """Run a script's `main` and exit, turning expected failures into one line on standard error."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # titles and paths may lie outside the terminal's encoding
    try:
        main()
    except DataError as error:
        sys.exit(f"error: {error}")
    except OSError as error:
        sys.exit(f"error: {error.filename or 'input or output'}: {error.strerror or error}; check the path and retry")
    except KeyboardInterrupt:
        note("interrupted")
        sys.exit(130)
    sys.exit(0)
