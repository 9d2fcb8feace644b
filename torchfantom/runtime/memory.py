"""How much memory a job may take, and cheap ways to get it."""

import math
from typing import NamedTuple

import numpy as np
import psutil
import torch

from torchfantom.runtime.cgroups import room_in_groups

_DEFAULT_SHARE = 0.1
_TRIFLE = 2**25  # bytes that are not worth asking the system about
_ALWAYS_GRANTED = 2**20  # bytes; running lanes apart to save less would only cost time
OFF_THE_GPU = "Pass device='cpu', a smaller memory_budget, or fewer rows."
NUMPY_TYPES: dict[torch.dtype, type[np.floating]] = {torch.float32: np.float32, torch.float64: np.float64}


def free_bytes(device: torch.device) -> int:
    """The free memory of the device, or what a control group leaves if that is less."""
    if device.type == "cuda":
        cached = torch.cuda.memory_reserved(device) - torch.cuda.memory_allocated(device)
        return torch.cuda.mem_get_info(device)[0] + cached
    free = min([psutil.virtual_memory().available, *room_in_groups()])
    return max(free, 0)


def readable(size: float) -> str:
    """A number of bytes, such as '1.5 GiB'."""
    units = ["bytes", "KiB", "MiB", "GiB", "TiB", "PiB"]
    power = min(max(int(size).bit_length() - 1, 0) // 10, len(units) - 1)
    return f"{size / 1024**power:.{1 if power else 0}f} {units[power]}"


class Budget(NamedTuple):
    """The memory for one large structure: `limit` bytes, or by default a tenth of what is free."""

    device: torch.device
    limit: int | None = None

    def grant(self, wanted: int) -> int:
        """How many of the `wanted` bytes may be taken."""
        if self.limit is None and wanted <= _TRIFLE:
            return wanted
        if self.limit is None:
            return min(wanted, int(_DEFAULT_SHARE * free_bytes(self.device)))
        return min(wanted, self.limit if wanted <= _TRIFLE else min(self.limit, free_bytes(self.device)))

    def require(self, needed: int, what: str, remedy: str) -> None:
        """Refuse a structure that has no smaller form. It may exceed the default budget, but not one that was set."""
        if self.limit is not None and needed > self.limit:
            have, remedy = f"memory_budget is {readable(self.limit)}", f"Raise memory_budget. {remedy}"
        elif needed > _TRIFLE and needed > (free := free_bytes(self.device)):
            have = f"{readable(free)} is free on {self.device}"
        else:
            return
        raise MemoryError(f"{what} needs {readable(needed)}, but {have}. {remedy}")


def lanes_within(budget: Budget, lane_bytes: int, wanted: int, size: int) -> int:
    """How many lanes of up to `size` items the budget holds. One always runs, unless the machine lacks the memory."""
    if lane_bytes * wanted <= _ALWAYS_GRANTED:
        return wanted
    remedy = "Limit the size with Cardinality, or narrow candidates=."
    Budget(budget.device).require(lane_bytes, f"A run of up to {size} items", remedy)
    return max(max(budget.grant(lane_bytes * wanted), _ALWAYS_GRANTED) // lane_bytes, 1)


def require_room(needed: int, what: str, device: torch.device) -> None:
    """Refuse to put more on a GPU than it has room for."""
    if device.type == "cuda":
        Budget(device).require(needed, what, OFF_THE_GPU)


def allocate(shape: tuple[int, ...], dtype: torch.dtype, device: torch.device, *, zero: bool = True) -> torch.Tensor:
    """A float tensor. On the CPU it comes from NumPy, whose pages are huge and cost nothing until they are used."""
    if device.type == "cpu":
        return torch.from_numpy((np.zeros if zero else np.empty)(shape, NUMPY_TYPES[dtype]))
    require_room(math.prod(shape) * dtype.itemsize, "A table", device)
    return (torch.zeros if zero else torch.empty)(shape, dtype=dtype, device=device)
