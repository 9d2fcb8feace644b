"""The matrices of a batch whose problems each have a short list of the catalogue's items."""

from functools import cached_property

import numpy as np
import torch

from torchfantom.matrices.contract import Columns, Matrix
from torchfantom.matrices.dense import Dense
from torchfantom.matrices.sparse import Sparse
from torchfantom.runtime.device import upload


class Shortlists:
    def __init__(self, lists: np.ndarray, device: torch.device) -> None:
        """`lists` are `[problems, items]`, padded with −1."""
        self.problems, self.n = lists.shape
        self.is_present = lists >= 0
        self.is_padded = not self.is_present.all()
        self.sizes = self.is_present.sum(1) if self.is_padded else np.full(self.problems, self.n)
        self.numbers = np.maximum(lists, 0) if self.is_padded else lists  # the first item stands in for the padding
        self.device = device
        self._stacked: dict[Matrix, Matrix] = {}

    @cached_property
    def items(self) -> torch.Tensor:
        return upload(self.numbers, self.device)

    @cached_property
    def present(self) -> torch.Tensor:
        return upload(self.is_present, self.device)

    def stacked(self, matrix: Matrix) -> Matrix | None:
        """`[problems · items, targets]`: the like of the matrix for each list, if that is a part of it.

        Where the items are the targets, the columns of padding are zeros.
        """
        if matrix.columns is not None and matrix not in self._stacked:
            is_square = matrix.columns is Columns.ITEMS
            self._stacked[matrix] = Dense(self._squares(matrix).flatten(0, 1)) if is_square else self._rows(matrix)
        return self._stacked.get(matrix)

    def has(self, matrix: Matrix) -> bool:
        """Whether it has been `stacked` already."""
        return matrix in self._stacked

    def square_bytes(self, matrix: Matrix) -> int:
        """What stacking a matrix among the items takes for each problem, with the features on the way."""
        return self.n * (self.n * matrix.dtype.itemsize + matrix.item_bytes)

    def blocks(self, stacked: Matrix) -> torch.Tensor:
        """A new `[problems, items, targets]`."""
        return stacked.rows(torch.arange(stacked.n, device=self.device)).unflatten(0, self.numbers.shape)

    def _rows(self, matrix: Matrix) -> Matrix:
        if matrix.stored_entries is None:
            return Dense(matrix.rows(self.items.flatten()))
        return Sparse(matrix.stored_entries[self.numbers.ravel()], self.device)

    def _squares(self, matrix: Matrix) -> torch.Tensor:
        squares = matrix.gathered(self.items, self.items)
        if matrix.twins is not None:  # a duplicate gets the very row of its first copy
            originals = matrix.twins.first[self.items]
            first = (originals[:, :, None] == originals[:, None]).byte().argmax(2, keepdim=True)
            squares = torch.take_along_dim(squares, first, 1)
        return squares.mul_(self.present[:, None]) if self.is_padded else squares
