"""Run a command, and turn its failures into one line and an exit status."""

import os
import signal
import sys
import threading
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import TYPE_CHECKING

from torchfantom.cli.arguments import UsageError, parse
from torchfantom.cli.console import complain

if TYPE_CHECKING:
    import torch


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command line `argv` (by default the process's own) and return the exit status.

    The status is 0 on success, 1 if the work or a check failed, 2 if the flags were wrong, and 130 after Ctrl-C.

    Example:
        >>> main(["summarize", "photos", "--model", "pixels", "--size", "12"])  # doctest: +SKIP
    """
    try:
        arguments = parse(argv)
        with _interrupts_deferred():  # these bring in torch, which takes seconds
            from torchfantom.cli.check import check
            from torchfantom.cli.demo import demo
            from torchfantom.cli.summarize import summarize
        with warnings.catch_warnings():
            warnings.simplefilter("always", UserWarning)
            warnings.showwarning = lambda message, *_, **__: complain("warning", message)
            if arguments.command == "check":
                return 0 if check(_device(arguments.device)) else 1
            if arguments.command == "demo":
                demo(arguments.out)
            else:
                summarize(arguments, _device(arguments.device))
    except SystemExit as stop:  # --help and --version
        return int(stop.code or 0)
    except KeyboardInterrupt:
        complain("error", "interrupted")
        return 130
    except BrokenPipeError:
        # The reader left, as `head` does, after the files were written. Python flushes stdout once more on exit.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    except (ValueError, OSError, ImportError, RuntimeError, MemoryError) as error:
        complain("error", str(error) or type(error).__name__)
        return 2 if isinstance(error, UsageError) else 1
    return 0


def _device(name: str | None) -> "torch.device":
    from torchfantom.runtime.device import resolve_device

    try:
        return resolve_device(name)
    except ValueError as error:
        raise UsageError(str(error).replace("device=", "--device ")) from error


@contextmanager
def _interrupts_deferred() -> Iterator[None]:
    """Hold Ctrl-C back until the end. An extension module that is interrupted while it loads can abort the process."""
    is_main = threading.current_thread() is threading.main_thread()
    if not is_main or signal.getsignal(signal.SIGINT) is not signal.default_int_handler:
        yield
        return
    received: list[int] = []
    signal.signal(signal.SIGINT, lambda number, frame: received.append(number))
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, signal.default_int_handler)
    if received:
        raise KeyboardInterrupt
