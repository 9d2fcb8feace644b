"""A matrix whose rows are stored."""

from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
import torch

from torchfantom.kernels import compiled, tensor_gains
from torchfantom.kernels.summands import Sums
from torchfantom.matrices.contract import SMALL, Columns, Matrix
from torchfantom.matrices.products import multiply
from torchfantom.matrices.shared_groups import SharedGroups
from torchfantom.matrices.stored import Stored, median_row
from torchfantom.matrices.window import Window
from torchfantom.runtime.device import download, extremes
from torchfantom.runtime.memory import allocate
from torchfantom.runtime.threads import split, split_on

if TYPE_CHECKING or compiled.LOADED:
    from torchfantom.matrices._entries import Entries, StoredEntries
    from torchfantom.matrices._rows import DenseRows, Rows

_STRIP = 1024  # neighbouring columns that one thread sums


class Dense(Stored):
    """`values[row_of[item]]` is an item's row. Without `row_of`, every item has a row, in order.

    With it, only the rows of a solver's candidates are there, and nothing but reading those rows is meaningful.
    """

    def __init__(
        self,
        values: torch.Tensor,
        *,
        row_of: torch.Tensor | None = None,
        row_sums: torch.Tensor | None = None,
        symmetric: bool = False,
        error: float = 0.0,
        floor: torch.Tensor | None = None,
        columns: Columns | None = None,
    ) -> None:
        count, width = values.shape
        super().__init__(count if row_of is None else len(row_of), width, values.dtype, values.device)
        self.values = self.dense_entries = values  # [rows, targets]
        self.row_of = row_of  # [items]
        self.row_sums = row_sums  # [rows], if they are already known
        self.symmetric = symmetric
        self.error, self.floor = error, floor
        self.columns = columns

    @staticmethod
    def surveyed(values: torch.Tensor, columns: Columns | None = None) -> tuple["Dense", bool, bool]:
        """From one pass: the matrix with its row sums, and whether it has entries below 0 and above 1."""
        rows = Dense(values).compiled_rows() if values.numel() >= SMALL else None
        if rows is None:
            least, most = extremes(values)
            return Dense(values, row_sums=values.sum(1), columns=columns), least < 0, most > 1
        sums, outside = np.empty(len(values)), list[tuple[bool, bool]]()
        split(lambda start, stop: outside.append(rows.survey(start, stop, sums)), len(sums), values.shape[1])
        below_zero, above_one = np.any(outside, 0).tolist()
        return Dense(values, row_sums=torch.from_numpy(sums).to(values.dtype), columns=columns), below_zero, above_one

    def rows(self, items: torch.Tensor) -> torch.Tensor:
        return self.values.index_select(0, self._rows(items))

    def diagonal(self) -> torch.Tensor:
        return self.values.diagonal().clone()

    def transposed(self) -> Matrix:
        return self if self.symmetric else Dense(self.values.T, error=self.error)

    def submatrix(self, members: torch.Tensor) -> Stored:
        return Dense(self.gathered(members[None], members[None])[0].contiguous(), error=self.error)

    def windowed(self, window: Window) -> Stored:
        return Dense(window.apply(self.values.clone()), error=self.error + window.error)

    def times_shared(self, groups: SharedGroups) -> Stored:
        items, values = torch.arange(self.n, device=self.device), self.new_state(self.n)
        for chunk, block in self.blocks(items):
            values[chunk] = block * groups.shared(items[chunk])
        return Dense(values)

    def gains(self, sums: Sums, items: torch.Tensor) -> torch.Tensor:
        return tensor_gains.gains(sums, self.values, self._rows(items))

    def gathered(self, items: torch.Tensor, columns: torch.Tensor) -> torch.Tensor:
        return self.values[self._rows(items.flatten()).view_as(items)[:, :, None], columns[:, None]]

    def compiled_rows(self) -> "Rows | None":
        if not (compiled.runs_on(self.device) and self.values.is_contiguous()):
            return None
        return DenseRows(self.values.numpy(), None if self.row_of is None else self.row_of.numpy())

    def compiled_entries(self) -> "Entries | None":
        return StoredEntries(self.values.numpy()) if compiled.runs_on(self.device) and self.row_of is None else None

    def sums(self, items: torch.Tensor) -> torch.Tensor:
        sums = self._column_sums if self.row_sums is None and not self.values.is_contiguous() else self.row_sums
        return super().sums(items) if sums is None else sums[self._rows(items)]

    def as_given(self) -> torch.Tensor:
        return self.values

    def on_host(self) -> np.ndarray:
        return self.values.numpy(force=True)

    def on_cpu(self) -> Stored:
        return Dense(self.values.cpu())

    def take(self, rows: torch.Tensor) -> Stored:
        return Dense(self.rows(rows))

    def with_values(self, values: torch.Tensor) -> Stored:
        return Dense(values) if self.row_sums is None else Dense.surveyed(values, self.columns)[0]

    def totals(self) -> np.ndarray:
        return download(self.values.sum(1) if self.row_sums is None else self.row_sums)

    def row_peaks(self) -> torch.Tensor:
        return self.values.abs().amax(1) if self.width else self.values.new_zeros(self.n)

    def lengths(self) -> torch.Tensor:
        return torch.linalg.vector_norm(self.values, dim=1)

    def divided(self, divisors: torch.Tensor) -> Stored:
        quotients = allocate(self.shape, self.dtype, self.device, zero=False)
        return Dense(torch.div(self.values, divisors.unsqueeze(1), out=quotients))

    def extended(self, factor: float, extra: torch.Tensor) -> Stored:
        joined = allocate((self.n, self.width + 2), self.dtype, self.device, zero=False)
        torch.mul(self.values, factor, out=joined[:, :-2])
        joined[:, -2:] = extra
        return Dense(joined)

    def centre(self, other: "Dense", *, robust: bool) -> torch.Tensor:
        return median_row(self.values) if robust else self.values.mean(0)

    def shifted(self, origin: torch.Tensor) -> Stored:
        return Dense(allocate(self.shape, origin.dtype, self.device, zero=False).copy_(self.values).sub_(origin))

    def inner_products(self, rows: torch.Tensor, other: "Dense", out: torch.Tensor) -> torch.Tensor:
        return multiply(self.rows(rows), other.values, out)

    def squared_distances(self, rows: torch.Tensor, other: "Dense") -> torch.Tensor:
        return torch.cdist(self.rows(rows), other.values, compute_mode="donot_use_mm_for_euclid_dist").square_()

    def paired_squares(self, rows: torch.Tensor, other: "Dense", columns: torch.Tensor) -> torch.Tensor:
        return (self.rows(rows).double() - other.rows(columns)).square_().sum(1)

    @cached_property
    def _column_sums(self) -> torch.Tensor:
        """Of the array that `values` is a transposed view of. Its rows would be slow to gather."""
        sums = self.values.new_empty(len(self.values))
        split_on(self.device, lambda chunk: sums[chunk].copy_(self.values[chunk].sum(1)), len(sums), _STRIP)
        return sums

    def _rows(self, items: torch.Tensor) -> torch.Tensor:
        return items if self.row_of is None else self.row_of.index_select(0, items)
