"""Finding exact duplicates, whose similarities must be equal to the last bit, or rounding would count as gain."""

import hashlib
from typing import NamedTuple

import numpy as np
import torch

from torchfantom.runtime.device import upload

_CHUNK = 1024  # rows that are brought to the host at once


class Twins(NamedTuple):
    first: torch.Tensor  # [rows] int64: the first row that equals each
    repeated: torch.Tensor  # [rows] bool: whether any other row equals it


def find_twins(points: torch.Tensor) -> Twins | None:
    """`None` if all rows differ."""
    suspects = _suspects(points)
    if not len(suspects):
        return None
    first, seen = np.arange(len(points)), dict[bytes, int]()
    for start in range(0, len(suspects), _CHUNK):
        rows = suspects[start : start + _CHUNK]
        block = (points[upload(rows, points.device)] + 0.0).numpy(force=True)  # turns −0 into 0
        for row, entries in zip(rows.tolist(), block, strict=True):
            first[row] = seen.setdefault(hashlib.sha256(entries.tobytes()).digest(), row)
    if len(seen) == len(suspects):
        return None
    repeated = np.bincount(first)[first] > 1
    return Twins(upload(first, points.device), upload(repeated, points.device))


def _suspects(points: torch.Tensor) -> np.ndarray:
    """The rows whose checksum another row shares, ascending."""
    if not points.numel():
        return np.empty(0, np.int64)
    word = torch.int32 if points.dtype == torch.float32 else torch.int64
    sums = points.view(word).sum(1, dtype=word).numpy(force=True) << 1  # the top bit tells −0 from 0
    ordered = np.sort(sums)
    shared = ordered[1:][ordered[1:] == ordered[:-1]]
    return np.flatnonzero(np.isin(sums, shared)) if len(shared) else shared
