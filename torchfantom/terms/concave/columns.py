"""Terms of the form Σ_c w_c g(total_c), where a column's total sums the entries of the chosen rows."""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
import torch

from torchfantom.kernels.moves.board import Fused, packed
from torchfantom.kernels.moves.totals import fuse_totals
from torchfantom.matrices.contract import Matrix
from torchfantom.runtime.device import download, upload
from torchfantom.runtime.memory import allocate
from torchfantom.terms.contract import Core


class Columns(NamedTuple):
    """Such a term over some of the items, on the host and in float64."""

    rows: sp.csr_array  # [items, columns]
    weights: np.ndarray  # [columns]
    totals: np.ndarray  # [columns], of the items that are always in the set
    own: np.ndarray | None = None  # [items]: a column that counts for nothing while the item is chosen

    @staticmethod
    def beside(fixed: sp.csr_array, rows: sp.csr_array, weights: np.ndarray) -> "Columns":
        return Columns(rows, weights, np.bincount(fixed.indices, fixed.data, len(weights)).astype(np.float64))

    def used(self) -> np.ndarray:
        """The columns that some item changes."""
        used = np.zeros(len(self.weights), bool)
        used[self.rows.indices] = True
        if self.own is not None:
            used[self.own] = True
        return np.flatnonzero(used)

    def only(self, used: np.ndarray) -> "Columns":
        """The same without the other columns, and so less a constant."""
        if len(used) == len(self.weights):
            return self
        number = np.zeros(len(self.weights), np.int32)
        number[used] = np.arange(len(used))
        parts = self.rows.data, number[self.rows.indices], self.rows.indptr
        rows = sp.csr_array(parts, shape=(self.rows.shape[0], len(used)))
        own = None if self.own is None else number[self.own].astype(np.int64)
        return Columns(rows, self.weights[used], self.totals[used], own)

    def fuse(self, curve: int) -> Fused:
        """For one of the curves of `kernels.moves.totals`."""
        rows, weights, totals, own = self.only(self.used())
        return fuse_totals(curve, packed(rows), weights, totals, own)


def fuse_dense(
    matrix: Matrix, core: Core, weights: np.ndarray, curve: int, scales: torch.Tensor | float = 1.0
) -> Fused:
    """`Columns.fuse` for rows that are dense already, with each column times its scale."""
    rows = allocate((len(core.items), matrix.width), torch.float64, matrix.device, zero=False)
    for chunk, block in matrix.blocks(upload(core.items, matrix.device)):
        rows[chunk].copy_(block).mul_(scales)
    totals = download(matrix.weighted_rows(core.fixed, np.ones(len(core.fixed))) * scales)
    core.meter.effort.rows(matrix.cost + 8 * matrix.width, len(core.items) + len(core.fixed))
    return fuse_totals(curve, packed(rows), weights, totals, None)
