"""A matrix whose rows are stored."""

import numpy as np
import torch

from torchfantom import kernels
from torchfantom.kernels import Kernel, cpu
from torchfantom.kernels.native import Native, native, on_host
from torchfantom.kernels.terms import Term
from torchfantom.runtime.threads import split, split_on
from torchfantom.similarity.matrix import Matrix, TileVisitor

_STRIP = 1024  # neighbouring columns that one thread sums


class Dense(Matrix):
    """`values[row_of[item]]` is an item's row. Without `row_of`, every item has a row, in order.

    With it, only the rows of a solver's candidates are there, and nothing but reading those rows is meaningful.
    """

    def __init__(
        self, values: torch.Tensor, *, row_of: torch.Tensor | None = None, row_sums: torch.Tensor | None = None
    ) -> None:
        super().__init__(len(values if row_of is None else row_of), values.shape[1], values.dtype, values.device)
        self.values = values  # [rows, targets]
        self.row_of = row_of  # [items]
        self.row_sums = row_sums  # [rows], if they are already known

    def rows(self, items: torch.Tensor) -> torch.Tensor:
        return self.values.index_select(0, self._rows(items))

    def diagonal(self) -> torch.Tensor:
        return self.values.diagonal().clone()

    def transposed(self) -> Matrix:
        return self if self.symmetric else Dense(self.values.T)

    def bind(self, term: Term, state: torch.Tensor, weights: torch.Tensor | None = None) -> Kernel:
        kernel = kernels.bind(term, self.values, state, weights)
        return kernel if self.row_of is None else _Mapped(kernel, native(self.row_of))

    def sums(self, items: torch.Tensor) -> torch.Tensor:
        if self.row_sums is not None:
            return self.row_sums[self._rows(items)]
        if not self.values.is_contiguous():  # a transposed view, whose rows are slow to gather
            self.row_sums = self._sum_across()
            return self.sums(items)
        return super().sums(items)

    def count_above(self, floor: torch.Tensor, items: torch.Tensor, shares: torch.Tensor) -> torch.Tensor:
        if not on_host(self.device):
            return super().count_above(floor, items, shares)
        return torch.from_numpy(
            cpu.count_above(*(part.numpy() for part in (self.values, self._rows(items), floor, shares)))
        )

    def visit_tiles(self, items: np.ndarray, visitor: TileVisitor) -> None:
        rows = self.positions(items)
        split(
            lambda start, stop: visitor([self.values], rows[start:stop], slice(start, stop)), len(rows), self.cost // 4
        )

    def positions(self, items: np.ndarray) -> np.ndarray:
        """Of the items' rows among the `values`, on the CPU."""
        return items if self.row_of is None else self.row_of.numpy()[items]

    def _sum_across(self) -> torch.Tensor:
        sums = self.values.new_empty(len(self.values))
        split_on(self.device, lambda chunk: sums[chunk].copy_(self.values[chunk].sum(1)), len(sums), _STRIP)
        return sums

    def _rows(self, items: torch.Tensor) -> torch.Tensor:
        return items if self.row_of is None else self.row_of.index_select(0, items)


class _Mapped:
    def __init__(self, kernel: Kernel, row_of: Native) -> None:
        self.kernel, self.row_of = kernel, row_of

    def gains(self, lanes: Native, rows: Native) -> Native:
        return self.kernel.gains(lanes, self.row_of[rows])

    def fold(self, update: int, lanes: Native, rows: Native) -> None:
        self.kernel.fold(update, lanes, self.row_of[rows])
