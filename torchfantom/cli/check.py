"""`torchfantom check`: whether the tensor path gives the CPU's answers on a device, and how fast."""

import platform
import time
from collections.abc import Callable
from contextlib import nullcontext
from importlib.metadata import PackageNotFoundError, version

import numpy as np
import torch

from torchfantom import __version__
from torchfantom.cli.console import say
from torchfantom.cli.trials import TRIALS, Answer, Collection
from torchfantom.kernels import compiled
from torchfantom.runtime.device import CPU

_ITEMS = 8000
_WARM_UP_ITEMS = 400
_TOLERANCE = 1e-3  # of a value: rounding may break a near tie the other way, and lead to another set


def check(device: torch.device) -> bool:
    """Print a line for each problem, and return whether all answers agree."""
    if device == CPU and not compiled.IN_USE:
        raise RuntimeError(
            "With no GPU and no compiled kernels there is only one path, and nothing to compare it with. "
            "Unset TORCHFANTOM_KERNELS, or reinstall torchfantom where there is a C compiler."
        )
    _introduce(device)
    warm_up = Collection(_WARM_UP_ITEMS)
    collection = Collection(_ITEMS)
    own, reference = ("tensors", "compiled") if device == CPU else (str(device), "cpu")
    say(f"{'problem':<35}{own:>10}{reference:>10}{'speed-up':>10}  answers")
    differing = 0
    for title, solve in TRIALS.items():
        expected, reference_time = _timed(solve, warm_up, collection, CPU)
        with compiled.switched_off() if device == CPU else nullcontext():
            found, own_time = _timed(solve, warm_up, collection, device)
        difference = _difference(found, expected)
        differing += difference is not None
        times = f"{own_time:>8.2f} s{reference_time:>8.2f} s{reference_time / own_time:>9.2f}x"
        say(f"{title:<35}{times}  {difference or 'agree'}")
    say(f"The answers differ on {differing} of {len(TRIALS)} problems." if differing else "All answers agree.")
    return not differing


def _introduce(device: torch.device) -> None:
    versions = [f"torchfantom {__version__}", f"torch {torch.__version__}", f"Python {platform.python_version()}"]
    say(", ".join([*versions, f"Triton {_installed('triton')}"]))
    say(f"CPU: {torch.get_num_threads()} threads, {'with' if compiled.IN_USE else 'without'} the compiled kernels")
    if device == CPU:
        say("No GPU is in use, so the tensor path runs on the CPU, beside the compiled kernels.")
    else:
        say(f"GPU: {_name_of(device)}, CUDA {torch.version.cuda}")
    say()


def _installed(package: str) -> str:
    try:
        return version(package)
    except PackageNotFoundError:
        return "not installed"


def _name_of(device: torch.device) -> str:
    try:
        return torch.cuda.get_device_name(device)
    except (RuntimeError, AssertionError):  # the trials will show whether it works
        return str(device)


def _timed(
    solve: Callable[[Collection, torch.device], Answer],
    warm_up: Collection,
    collection: Collection,
    device: torch.device,
) -> tuple[Answer, float]:
    """The small collection goes first, so that Triton's compiler is not on the clock."""
    solve(warm_up, device)
    start = time.perf_counter()
    answer = solve(collection, device)
    return answer, time.perf_counter() - start


def _difference(found: Answer, expected: Answer) -> str | None:
    """In words, or `None` if they agree."""
    gaps = np.abs(found.values - expected.values) / np.abs(expected.values)
    if not gaps.max() <= _TOLERANCE:
        worst = gaps.argmax()
        return f"DIFFER: a value of {found.values[worst]:.7g}, and {expected.values[worst]:.7g} on the CPU"
    if not np.minimum(found.bound, expected.bound) >= min(found.values.max(), expected.values.max()):
        return f"DIFFER: bounds of {found.bound:.7g} and {expected.bound:.7g}, of which one is below both values"
    return None
