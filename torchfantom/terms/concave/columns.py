"""Terms of the form Σ_c w_c g(total_c), where a column's total sums the entries of the chosen rows."""

from functools import partial
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import scipy.sparse as sp
import torch

from torchfantom.kernels import compiled
from torchfantom.kernels.cores import Core, Packed
from torchfantom.matrices.contract import Matrix
from torchfantom.runtime.device import download, upload
from torchfantom.runtime.memory import allocate
from torchfantom.terms.contract import NewMoves

if TYPE_CHECKING or compiled.LOADED:
    from torchfantom.terms.concave._moves import ConcaveMoves


class ColumnTotals(NamedTuple):
    """Such a term over some of the items, on the host and in float64."""

    rows: sp.csr_array  # [items, columns]
    weights: np.ndarray  # [columns]
    totals: np.ndarray  # [columns], of the items that are always in the set
    own: np.ndarray | None = None  # [items]: a column that counts for nothing while the item is chosen

    @staticmethod
    def beside(fixed: sp.csr_array, rows: sp.csr_array, weights: np.ndarray) -> "ColumnTotals":
        return ColumnTotals(rows, weights, np.bincount(fixed.indices, fixed.data, len(weights)).astype(np.float64))

    def used(self) -> np.ndarray:
        """The columns that some item changes."""
        used = np.zeros(len(self.weights), bool)
        used[self.rows.indices] = True
        if self.own is not None:
            used[self.own] = True
        return np.flatnonzero(used)

    def only(self, used: np.ndarray) -> "ColumnTotals":
        """The same without the other columns, and so less a constant."""
        if len(used) == len(self.weights):
            return self
        number = np.zeros(len(self.weights), np.int32)
        number[used] = np.arange(len(used))
        parts = self.rows.data, number[self.rows.indices], self.rows.indptr
        rows = sp.csr_array(parts, shape=(self.rows.shape[0], len(used)))
        own = None if self.own is None else number[self.own].astype(np.int64)
        return ColumnTotals(rows, self.weights[used], self.totals[used], own)

    def moves(self, curve: int) -> NewMoves:
        """For one of the curves of `kernels.summands`."""
        rows, weights, totals, own = self.only(self.used())
        return partial(ConcaveMoves, curve, Packed.quickest(rows), weights, totals, own)


def dense_moves(
    matrix: Matrix, core: Core, weights: np.ndarray, curve: int, scales: torch.Tensor | float = 1.0
) -> NewMoves:
    """`ColumnTotals.moves` for rows that are dense already, with each column times its scale."""
    rows = allocate((len(core.items), matrix.width), torch.float64, matrix.device, zero=False)
    for chunk, block in matrix.blocks(upload(core.items, matrix.device)):
        rows[chunk].copy_(block).mul_(scales)
    totals = download(matrix.weighted_rows(core.fixed, np.ones(len(core.fixed))) * scales)
    core.meter.effort.rows(matrix.cost + 8 * matrix.width, len(core.items) + len(core.fixed))
    return partial(ConcaveMoves, curve, Packed.dense(rows), weights, totals, None)
