"""Which device a computation runs on."""

import numpy as np
import torch

from torchfantom.runtime.memory import require_room

DeviceLike = torch.device | str | int | None
CPU = torch.device("cpu")


def resolve_device(device: DeviceLike, data: object = None) -> torch.device:
    """Return the device asked for; else where the tensor `data` is; else CUDA if there is one; else the CPU."""
    if device is None:
        device = data.device if isinstance(data, torch.Tensor) else "cuda" if torch.cuda.is_available() else CPU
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


def upload(array: np.ndarray, device: torch.device) -> torch.Tensor:
    """A host array as a tensor. CUDA stages pageable memory before it returns, so the array may be reused at once."""
    tensor = torch.from_numpy(array)
    if device == CPU:
        return tensor
    require_room(array.nbytes, "An array", device)
    return tensor.to(device, non_blocking=True)


def download(array: torch.Tensor | np.ndarray) -> np.ndarray:
    """Floats as a float64 array on the host. On CUDA this is a host synchronisation."""
    return (array if isinstance(array, np.ndarray) else array.numpy(force=True)).astype(np.float64)
