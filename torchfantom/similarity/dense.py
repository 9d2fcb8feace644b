"""A matrix whose rows are stored."""

import torch

from torchfantom import kernels
from torchfantom.kernels.terms import Term
from torchfantom.runtime.threads import callers_threads
from torchfantom.similarity.matrix import Matrix, Visitor


class Dense(Matrix):
    """`values[row_of[item]]` is an item's row. Without `row_of`, every item has a row, in order."""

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
        if self.row_of is None:
            return self.values.diagonal().clone()
        return self.values[self.row_of, torch.arange(self.n, device=self.device)]  # meaningful where a row is stored

    def transposed(self) -> Matrix:
        return self if self.symmetric else Dense(self.values.T)

    def gains(
        self, term: Term, state: torch.Tensor, lanes: torch.Tensor, items: torch.Tensor, weights: torch.Tensor | None
    ) -> torch.Tensor:
        return kernels.gains(term, self.values, self._rows(items), state, lanes, weights)

    def fold(self, update: int, state: torch.Tensor, lanes: torch.Tensor, items: torch.Tensor) -> None:
        kernels.fold(update, self.values, self._rows(items), state, lanes)

    def sums(self, items: torch.Tensor) -> torch.Tensor:
        if self.row_sums is not None:
            return self.row_sums[self._rows(items)]
        if not self.values.is_contiguous():  # a transposed view, whose rows are slow to gather
            with callers_threads():
                self.row_sums = self.values.sum(1)
            return self.sums(items)
        return super().sums(items)

    def visit(self, items: torch.Tensor, visitor: Visitor) -> None:
        visitor(self.values, self._rows(items), slice(None))

    def _rows(self, items: torch.Tensor) -> torch.Tensor:
        return items if self.row_of is None else self.row_of.index_select(0, items)
