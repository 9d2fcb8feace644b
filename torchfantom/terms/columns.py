"""Terms of the form Σ_c w_c g(total_c), where a column's total sums the entries of the chosen rows."""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from torchfantom.kernels.moves.board import Fused
from torchfantom.kernels.moves.totals import fuse_totals
from torchfantom.similarity.excerpts import packed


class Columns(NamedTuple):
    """Such a term over some of the items, on the host and in float64."""

    rows: sp.csr_array  # [items, columns]
    weights: np.ndarray  # [columns]
    totals: np.ndarray  # [columns], of the items that are always in the set
    own: np.ndarray | None = None  # [items]: a column that counts for nothing while the item is chosen

    @staticmethod
    def beside(fixed: sp.csr_array, rows: sp.csr_array, weights: np.ndarray) -> "Columns":
        return Columns(rows, weights, np.bincount(fixed.indices, fixed.data, len(weights)).astype(np.float64))

    def touched(self) -> "Columns":
        """The same without the columns that no item changes, and so less a constant."""
        used = np.zeros(len(self.weights), bool)
        used[self.rows.indices] = True
        if self.own is not None:
            used[self.own] = True
        number = used.cumsum() - 1
        parts = self.rows.data, number[self.rows.indices], self.rows.indptr
        rows = sp.csr_array(parts, shape=(self.rows.shape[0], int(used.sum())))
        return Columns(rows, self.weights[used], self.totals[used], None if self.own is None else number[self.own])

    def fuse(self, curve: int) -> Fused:
        """For one of the curves of `kernels.moves.totals`."""
        rows, weights, totals, own = self.touched()
        return fuse_totals(curve, packed(rows), weights, totals, own)
