"""The interface of a matrix that holds its entries: a precomputed similarity, or points `[points, features]`."""

import math
from abc import abstractmethod
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np
import scipy.sparse as sp
import torch

from torchfantom.matrices.contract import Matrix
from torchfantom.matrices.window import Window
from torchfantom.runtime.device import CPU, extremes, upload

if TYPE_CHECKING:
    from torchfantom.matrices.shared_groups import SharedGroups

HostRows: TypeAlias = np.ndarray | sp.csr_array
ScaledRows: TypeAlias = tuple[np.ndarray, np.ndarray | None]  # and a factor for each, unless that is 1
_SAFE_LENGTHS = 1e-15, 1e15  # between them, float32 has room for the squares
_MEDIAN_SAMPLE = 101  # rows
_MOST_COPIED = 2**26  # entries that are brought from a GPU in one piece


class Stored(Matrix):
    """Sparse rows stay sparse. An argument called `other` is of the same class, width and precision."""

    values: torch.Tensor  # the stored entries, in any shape
    dense_entries: torch.Tensor | None = None  # [rows, features], for the algorithms that need them all

    @property
    def max_row_entries(self) -> int:
        return self.width

    @property
    def work_per_pair(self) -> int:
        """The length of the dense inner product that takes as long as one between two of its rows."""
        return self.width

    @abstractmethod
    def as_given(self) -> torch.Tensor | sp.csr_array:
        """In a form that the public constructors take."""

    @abstractmethod
    def on_host(self) -> HostRows: ...

    @abstractmethod
    def on_cpu(self) -> "Stored": ...

    @abstractmethod
    def take(self, rows: torch.Tensor) -> "Stored": ...

    @abstractmethod
    def submatrix(self, members: torch.Tensor) -> "Stored": ...

    @abstractmethod
    def windowed(self, window: Window) -> "Stored": ...

    @abstractmethod
    def times_shared(self, groups: "SharedGroups") -> "Stored":
        """Each entry multiplied by the number of groups that its two items share."""

    @abstractmethod
    def with_values(self, values: torch.Tensor) -> "Stored":
        """The same rows with other stored entries."""

    @abstractmethod
    def totals(self) -> np.ndarray:
        """`[rows]`: the sums of the entries, which may have overflowed."""

    @abstractmethod
    def row_peaks(self) -> torch.Tensor:
        """`[rows]`: the largest magnitude in each."""

    @abstractmethod
    def lengths(self) -> torch.Tensor:
        """`[rows]`: Euclidean norms."""

    @abstractmethod
    def divided(self, divisors: torch.Tensor) -> "Stored":
        """Each row over its own divisor."""

    @abstractmethod
    def extended(self, factor: float, extra: torch.Tensor) -> "Stored":
        """The rows times `factor`, followed by the features `extra`, `[rows, 2]`."""

    @abstractmethod
    def centre(self, other: Any, *, robust: bool) -> torch.Tensor:
        """`[features]`: a point near the middle by which both can be `shifted`. No far row moves a `robust` one."""

    @abstractmethod
    def shifted(self, origin: torch.Tensor) -> "Stored":
        """In the precision of `origin`."""

    @abstractmethod
    def inner_products(self, rows: torch.Tensor, other: Any, out: torch.Tensor) -> torch.Tensor:
        """`out = self[rows] @ other.T`, at full precision."""

    @abstractmethod
    def squared_distances(self, rows: torch.Tensor, other: Any) -> torch.Tensor:
        """`[rows, other's rows]`, for float64 points. Taking the differences is slow, but nothing cancels."""

    @abstractmethod
    def paired_squares(self, rows: torch.Tensor, other: Any, columns: torch.Tensor) -> torch.Tensor:
        """Float64 `[pairs]`: likewise, between `self[rows]` and `other[columns]`."""

    def for_host(self) -> Matrix:
        return self.on_cpu() if self.device != CPU and self.values.numel() <= _MOST_COPIED else self

    def scaled_rows(self) -> ScaledRows | None:
        """Dense rows on the CPU, for compiled code."""
        return None if self.dense_entries is None else (self.dense_entries.contiguous().numpy(), None)

    def peak(self) -> float:
        """The largest magnitude of an entry."""
        return max(map(abs, extremes(self.values)))

    def as_argument(self, name: str) -> dict[str, Any]:
        """For a public constructor. A tensor brings its own device, so that `torch.load` can move it."""
        return {name: self.as_given(), "device": self.device if self.dense_entries is None else None}

    def given_rows(self, rows: np.ndarray) -> torch.Tensor | sp.csr_array:
        """Some of the rows, `as_given`."""
        return self.take(upload(rows, self.device)).as_given()

    def emptied(self) -> "Stored":
        """No rows, of the same class, width and precision."""
        return self.take(torch.arange(0, device=self.device))

    def widened(self) -> "Stored":
        """In float64."""
        return self if self.dtype == torch.float64 else self.with_values(self.values.double())

    def normalized(self) -> "Stored":
        """Rows of length 1, or 0."""
        lengths = self.lengths()
        if are_safe_lengths(lengths):
            return self.divided(lengths)
        peaks = self.row_peaks()
        scaled = self.divided(peaks.masked_fill(peaks == 0, 1))
        return scaled.divided(scaled.lengths().clamp_(min=1))


Pair = tuple[Stored, Stored]  # items and targets; the same object twice if the items are the targets


def are_safe_lengths(lengths: torch.Tensor | np.ndarray) -> bool:
    shortest, longest = extremes(lengths)
    return _SAFE_LENGTHS[0] < shortest and longest < _SAFE_LENGTHS[1]


def median_row(rows: torch.Tensor) -> torch.Tensor:
    """`[features]`: the median of each in an evenly spread sample."""
    sample = rows[:: math.ceil(len(rows) / _MEDIAN_SAMPLE)]
    return sample.kthvalue(len(sample) // 2 + 1, dim=0).values


def each(pair: Pair, change: Callable[[Stored], Stored]) -> Pair:
    """Both sets changed alike, and only once if they are the same."""
    items = change(pair[0])
    return items, items if pair[1] is pair[0] else change(pair[1])


def on_cpu(pair: Pair) -> Pair:
    return each(pair, lambda rows: rows.on_cpu())


def some_of(pair: Pair, items: torch.Tensor | None, targets: torch.Tensor | None) -> Pair:
    """`None` stands for all."""
    left = pair[0] if items is None else pair[0].take(items)
    if pair[1] is pair[0] and targets is items:
        return left, left
    return left, pair[1] if targets is None else pair[1].take(targets)
