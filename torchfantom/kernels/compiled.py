"""Whether the compiled kernels are in use. Without them, everything runs as tensor code."""

import importlib
import os
from collections.abc import Iterator
from contextlib import contextmanager

import torch

from torchfantom.runtime.device import CPU
from torchfantom.runtime.notices import warn

_MISSING = (
    "torchfantom's compiled CPU kernels are missing ({cause}), so it runs in plain torch: on a CPU, greedy and FANTOM "
    "take several to many times as long, and maximize searches less. Install a C compiler (apt install gcc, "
    "xcode-select --install, or Microsoft's C++ Build Tools), then reinstall torchfantom with pip's --no-cache-dir. "
    "TORCHFANTOM_KERNELS=torch silences this warning."
)


def _are_wanted() -> bool:
    choice = os.environ.get("TORCHFANTOM_KERNELS") or "auto"
    if choice not in ("auto", "torch"):
        raise ValueError(f"TORCHFANTOM_KERNELS is {choice!r}. Set it to 'auto' or 'torch'.")
    return choice == "auto"


def _can_load() -> bool:
    """All modules are built or none, so one tells."""
    try:
        importlib.import_module("torchfantom.kernels._vector")
    except ImportError as error:
        warn(_MISSING.format(cause=error))
        return False
    return True


WANTED = _are_wanted()  # which goes for the Triton kernels too
LOADED = WANTED and _can_load()  # a module imports its compiled part only if so
IN_USE = LOADED  # unless they are `switched_off`, which must not change what a module imports


def runs_on(device: torch.device) -> bool:
    """Whether the kernels can read tensors on this device."""
    return IN_USE and device == CPU


@contextmanager
def switched_off() -> Iterator[None]:
    """Meanwhile all threads take the tensor path."""
    global IN_USE
    before, IN_USE = IN_USE, False
    try:
        yield
    finally:
        IN_USE = before
