"""The kind of array that a device's kernels work on.

A torch call costs several microseconds however small it is, which is more than many a greedy step's arithmetic. So
the hot path is written with indexing and arithmetic that NumPy and torch share, and runs on NumPy views of the tensors
where the fused CPU kernels are in use, and on the tensors themselves everywhere else.

Setting the environment variable TORCHFANTOM_KERNELS=torch forces plain torch on every device.
"""

import os
from collections.abc import Sequence
from typing import Any, Protocol, cast

import numpy as np
import torch

from torchfantom.runtime.cold import is_plain
from torchfantom.runtime.device import CPU, upload


class Native(Protocol):
    """A NumPy array or a tensor, as far as the two agree. They are never mixed."""

    @property
    def shape(self) -> tuple[int, ...]: ...

    def __len__(self) -> int: ...

    def __getitem__(self, index: Any, /) -> Any: ...

    def __setitem__(self, index: Any, value: Any, /) -> None: ...

    def __add__(self, other: Any, /) -> Any: ...

    def __sub__(self, other: Any, /) -> Any: ...

    def __mul__(self, other: Any, /) -> Any: ...

    def __rmul__(self, other: Any, /) -> Any: ...

    def __floordiv__(self, other: Any, /) -> Any: ...

    def __mod__(self, other: Any, /) -> Any: ...


_CHOICE = os.environ.get("TORCHFANTOM_KERNELS") or "auto"
if _CHOICE not in ("auto", "torch"):
    raise ValueError(f"TORCHFANTOM_KERNELS is {_CHOICE!r}. Set it to 'auto' or 'torch'.")
FUSED = _CHOICE == "auto"


def fuses() -> bool:
    """Whether the fused kernels are in use."""
    return FUSED and not is_plain()


def on_host(device: torch.device) -> bool:
    """Whether native arrays are NumPy's."""
    return fuses() and device == CPU


def native(tensor: torch.Tensor) -> Native:
    return tensor.numpy() if fuses() and tensor.is_cpu else tensor


def from_host(array: np.ndarray, device: torch.device) -> Native:
    return array if on_host(device) else upload(array, device)


class Staging:
    """Brings several arrays of indices to a device at once: to a GPU in one transfer, from pinned memory.

    The next call overwrites that memory, so the caller must have read a result back from the device before it.
    """

    def __init__(self, device: torch.device) -> None:
        self.device, self.pinned = device, torch.empty(0, dtype=torch.int64, device=CPU)

    def __call__(self, *arrays: np.ndarray) -> Sequence[Native]:
        if self.device == CPU:
            return [from_host(array, CPU) for array in arrays]
        lengths = [len(array) for array in arrays]
        if len(self.pinned) < sum(lengths):
            self.pinned = torch.empty(2 * sum(lengths), dtype=torch.int64, device=CPU, pin_memory=True)
        staged = self.pinned[: sum(lengths)]
        np.concatenate(arrays, out=staged.numpy())
        return staged.to(self.device, non_blocking=True).split(lengths)


def as_tensor(array: Native) -> torch.Tensor:
    return torch.from_numpy(array) if isinstance(array, np.ndarray) else cast(torch.Tensor, array)


def as_array(array: Native) -> np.ndarray:
    """On CUDA this is a host synchronisation."""
    return array if isinstance(array, np.ndarray) else as_tensor(array).numpy(force=True)
