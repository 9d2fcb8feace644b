"""The few items among which a local search moves, and how their rows are handed to compiled code."""

import math
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
import torch

from torchfantom.runtime.meter import Meter

_CORE_ENTRIES = 4_000_000
_LEAST_SQUARE, _SQUARE_PER_MEMBER = 800, 8
_LEAST_OUTSIDERS, _SWAP_ENTRIES = 64, 2**21
_DENSE_SHARE = 0.4  # of non-zero entries, from which rows are quicker to read whole


class Core(NamedTuple):
    fixed: np.ndarray  # the items that stay in the set
    items: np.ndarray  # [core], ascending
    chosen: np.ndarray  # those of `items` that are in the set at first
    most: int  # no set holds more of `items`
    goes_far: bool  # whether prices must hold far from that set, and not only for the first move
    meter: Meter


class Packed(NamedTuple):
    """Rows on the host. If they are dense, `columns` is empty and each row has `width` values."""

    starts: np.ndarray  # [rows + 1] int64
    columns: np.ndarray  # [entries] int32
    values: np.ndarray  # [entries] float64
    width: int

    @staticmethod
    def sparse(rows: sp.csr_array) -> "Packed":
        columns = rows.indices.astype(np.int32, copy=False)
        return Packed(rows.indptr.astype(np.int64), columns, rows.data.astype(np.float64, copy=False), rows.shape[1])

    @staticmethod
    def dense(rows: torch.Tensor) -> "Packed":
        count, width = rows.shape
        starts = width * np.arange(count + 1, dtype=np.int64)
        return Packed(starts, np.empty(0, np.int32), rows.contiguous().numpy(force=True).ravel(), width)

    @staticmethod
    def quickest(rows: sp.csr_array) -> "Packed":
        """Float64 rows in the form that is quicker to read."""
        is_crowded = rows.nnz > _DENSE_SHARE * math.prod(rows.shape)
        return Packed.dense(torch.from_numpy(rows.toarray())) if is_crowded else Packed.sparse(rows)

    @property
    def is_dense(self) -> bool:
        return len(self.values) > len(self.columns)


def core_limit_for_rows(entries: float) -> int:
    """How many rows of so many entries a core may hold."""
    return int(_CORE_ENTRIES / max(entries, 1))


def core_limit_for_pairs(size: int) -> int:
    """For a core that holds a number for each pair of its items, and sets of about `size`."""
    return min(max(_SQUARE_PER_MEMBER * size, _LEAST_SQUARE), math.isqrt(_CORE_ENTRIES))


def core_limit_for_tensors(size: int, *, goes_far: bool) -> int:
    """For a search in tensors, which prices every swap anew after each move."""
    return size + max(_LEAST_OUTSIDERS if goes_far else _SWAP_ENTRIES // (size + 1), size)
