"""Which device a computation runs on."""

from collections.abc import Callable
from functools import cache

import numpy as np
import torch

from torchfantom.runtime.memory import require_room
from torchfantom.runtime.notices import warn

DeviceLike = torch.device | str | int | None
CPU = torch.device("cpu")
_FEW_ENTRIES = 2**15  # up to which a call of torch takes longer than NumPy's work


def resolve_device(device: DeviceLike, data: object = None) -> torch.device:
    """Return the device asked for; else where the tensor `data` is; else CUDA if it works; else the CPU.

    Data on another accelerator, such as Apple's, is solved on the CPU.
    """
    if device is None and isinstance(data, torch.Tensor):
        device = data.device if data.is_cuda or data.is_meta else CPU
    elif device is None:
        device = _default(torch.cuda.is_available)
    if device is CPU:
        return CPU
    try:
        chosen = torch.device("cuda", device) if isinstance(device, int) else torch.device(device)
    except (RuntimeError, TypeError) as error:
        raise ValueError(f"device={device!r} is not a device. Use 'cpu', 'cuda' or 'cuda:N'.") from error
    if chosen.type == "cpu":
        return CPU
    if chosen.type != "cuda":
        raise ValueError(f"device={device!r} is not supported. Use 'cpu', 'cuda' or 'cuda:N'.")
    present = torch.cuda.device_count() if torch.cuda.is_available() else 0
    if (chosen.index or 0) >= present:
        raise ValueError(f"device={device!r} is not available: torch sees {present} CUDA devices. Use device='cpu'.")
    # An explicit index keeps everything on one GPU even if the caller later changes the current device.
    return torch.device("cuda", torch.cuda.current_device() if chosen.index is None else chosen.index)


def is_placed(device: DeviceLike, data: object = None) -> bool:
    """Whether the user has chosen the device, by its name or by a tensor."""
    return device is not None or isinstance(data, torch.Tensor)


@cache
def _default(is_available: Callable[[], bool]) -> torch.device | str:
    """Asking takes longer than much of a small call. A card that is too old for torch's build counts as available."""
    if not is_available():
        return CPU
    try:
        torch.ones(1, device="cuda").add_(1).item()
    except RuntimeError as error:
        cause = str(error).partition("\n")[0]
        warn(f"torch cannot use this GPU ({cause}), so the CPU serves. Install a build of torch that supports it.")
        return CPU
    return "cuda"


def upload(array: np.ndarray, device: torch.device) -> torch.Tensor:
    """A host array as a tensor. CUDA stages pageable memory before it returns, so the array may be reused at once."""
    tensor = torch.from_numpy(array)
    if device == CPU:
        return tensor
    require_room(array.nbytes, "An array", device)
    return tensor.to(device, non_blocking=True)


def converted(tensor: torch.Tensor, dtype: torch.dtype) -> torch.Tensor:
    """`tensor.to(dtype)`, without the call where it would change nothing."""
    return tensor if tensor.dtype == dtype else tensor.to(dtype)


def extremes(numbers: torch.Tensor | np.ndarray) -> tuple[float, float]:
    """The least and the largest entry: NaN if any is, and 0 if there are none. This is a host synchronisation."""
    if isinstance(numbers, torch.Tensor):
        if numbers.numel() > (_FEW_ENTRIES if numbers.is_cpu else 0):
            least, largest = numbers.aminmax()
            return least.item(), largest.item()
        numbers = numbers.numpy(force=True)
    return (numbers.item(numbers.argmin()), numbers.item(numbers.argmax())) if numbers.size else (0.0, 0.0)


def download(array: torch.Tensor | np.ndarray) -> np.ndarray:
    """Floats as a float64 array on the host. On CUDA this is a host synchronisation."""
    return (array if isinstance(array, np.ndarray) else array.numpy(force=True)).astype(np.float64)
