"""Sets of items, given as indices or as masks."""

from collections.abc import Iterator, Set, ValuesView
from typing import Any

import numpy as np
import torch

from torchfantom.inputs.arrays import to_numpy


def as_array(value: Any, name: str) -> np.ndarray:
    """Indices or masks as an array. A Python set is taken in ascending order."""
    if hasattr(value, "indices") and hasattr(value, "gains"):
        raise ValueError(f"{name} is a {type(value).__name__}, not a list of items. Pass its .indices.")
    array = to_numpy(list(value) if isinstance(value, Iterator | Set | ValuesView) else value, name)
    return np.sort(array) if isinstance(value, Set) else array


def as_items(value: Any, name: str, n: int) -> np.ndarray:
    """Distinct int64 indices in the order given, from indices or a bool mask `[n]`."""
    array = np.atleast_1d(as_array(value, name))
    if array.ndim != 1:
        raise ValueError(f"{name} has shape {array.shape}. Pass a flat list of indices or a bool mask of length {n}.")
    if array.size == 0 and array.dtype != bool:
        return np.empty(0, np.int64)
    if array.dtype == bool:
        if len(array) != n:
            raise ValueError(f"{name} is a mask of length {len(array)}, but there are {n} items. Pass one bool each.")
        return np.flatnonzero(array)
    if array.dtype.kind == "f":
        raise ValueError(f"{name} holds floats. Pass integer indices or a bool mask.")
    if array.min() < 0 or array.max() >= n:
        outside = array[(array < 0) | (array >= n)][0]
        raise ValueError(f"{name} has the index {outside}, which is out of range for {n} items. Use 0 to n - 1.")
    first = np.sort(np.unique(array, return_index=True)[1])
    if len(array) == n > 2 and array.max() <= 1:
        raise ValueError(f"{name} looks like a mask of 0 and 1, but ints are read as indices. Convert it to bool.")
    return array[first].astype(np.int64)


def as_mask(value: Any, n: int | None) -> torch.Tensor:
    """A bool tensor `[lanes, n]`. A tensor stays on its device."""
    mask = value.to_dense() if isinstance(value, torch.Tensor) else torch.from_numpy(to_numpy(value, "mask").copy())
    if mask.dtype != torch.bool or mask.ndim != 2 or n not in (None, mask.shape[1]):
        raise ValueError(
            f"mask has shape {tuple(mask.shape)} and type {mask.dtype}. "
            f"Pass a bool mask [B, {'n' if n is None else n}], one row for each set."
        )
    return mask
