"""Finding exact duplicates, whose similarities must be equal to the last bit, or rounding would count as gain."""

import hashlib

import numpy as np
import torch

from torchfantom.matrices.products import multiply, multiply_alike
from torchfantom.runtime.device import upload

_CHUNK = 1024  # rows that are brought to the host at once
_MOST_TABLE = 2**26  # products of duplicates that a GPU keeps, so that a step need not ask which of its rows are such


class Twins:
    def __init__(self, points: torch.Tensor, first: np.ndarray) -> None:
        repeated = np.bincount(first)[first] > 1
        originals = np.unique(first[repeated])
        self.points = points
        self.first = upload(first, points.device)  # [rows]: the first row that equals each
        self.repeated = upload(repeated, points.device)  # [rows]: whether any other row equals it
        self._originals = upload(originals, points.device)
        self._original_of = upload(np.searchsorted(originals, first) * repeated, points.device)  # [rows]
        self._table: tuple[torch.Tensor, torch.Tensor] | None = None  # some targets, and the originals' products

    def multiply(self, items: torch.Tensor, right: torch.Tensor, out: torch.Tensor) -> torch.Tensor:
        """The products of these rows with `right`. A duplicate's are the same whenever they are computed."""
        repeated = self.repeated[items]
        if not out.is_cpu and len(self._originals) * len(right) <= _MOST_TABLE:
            tabled = self._products_with(right)[self._original_of[items]]
            return torch.where(repeated[:, None], tabled, multiply(self.points[items], right, out), out=out)
        places = repeated.nonzero()[:, 0]  # a host synchronisation
        if len(places) < len(items):
            multiply(self.points.index_select(0, items), right, out)
        if len(places):
            kinds, copy_of = self.first[items[places]].unique(return_inverse=True)
            out[places] = multiply_alike(self.points[kinds], right, out.new_empty(len(kinds), len(right)))[copy_of]
        return out

    def _products_with(self, right: torch.Tensor) -> torch.Tensor:
        if self._table is None or self._table[0] is not right:
            table = right.new_empty(len(self._originals), len(right))
            self._table = right, multiply(self.points[self._originals], right, table)
        return self._table[1]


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
    return None if len(seen) == len(suspects) else Twins(points, first)


def _suspects(points: torch.Tensor) -> np.ndarray:
    """The rows whose checksum another row shares, ascending."""
    if not points.numel():
        return np.empty(0, np.int64)
    word = torch.int32 if points.dtype == torch.float32 else torch.int64
    sums = points.view(word).sum(1, dtype=word).numpy(force=True) << 1  # the top bit tells −0 from 0
    ordered = np.sort(sums)
    shared = ordered[1:][ordered[1:] == ordered[:-1]]
    return np.flatnonzero(np.isin(sums, shared)) if len(shared) else shared
