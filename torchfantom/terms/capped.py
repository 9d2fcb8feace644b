"""Column totals that count only up to a cap: Σ_i min(Σ_{j∈S} s_ij, cap_i)."""

import numpy as np
import torch

from torchfantom.kernels.moves import totals
from torchfantom.kernels.moves.board import Fused
from torchfantom.kernels.terms import CAPPED, DRAIN
from torchfantom.runtime.device import download
from torchfantom.runtime.memory import Budget
from torchfantom.runtime.meter import Meter
from torchfantom.similarity.computed import Computed
from torchfantom.similarity.excerpts import host_rows
from torchfantom.similarity.matrix import Matrix
from torchfantom.terms.columns import Columns
from torchfantom.terms.contract import Core, Lanes, Rounding
from torchfantom.terms.rowwise import OverMatrix, RowLanes


class Capped(OverMatrix):
    def __init__(self, matrix: Matrix, share: float, budget: Budget) -> None:
        """Each cap is a `share`, up to 1, of its column's total."""
        super().__init__(matrix, monotone=True)
        self.share, self.budget = share, budget
        meter = Meter()
        if isinstance(matrix, Computed) and not matrix.factorises:  # the totals take all rows, so keep them if they fit
            matrix = matrix.prepare(torch.arange(self.n, device=self.device), meter, 1)
        self.caps = share * matrix.column_sums(meter)  # [targets]

    def start(self, lanes: int) -> Lanes:
        return RowLanes(self.matrix, CAPPED, DRAIN, self.matrix.new_state(lanes).add_(self.caps))

    def fuse(self, core: Core) -> Fused:
        """min(total, cap) is cap · min(total / cap, 1)."""
        caps = download(self.caps)
        fixed, rows = (host_rows(self.matrix, items, core.meter) for items in (core.fixed, core.items))
        for part in (fixed, rows):
            own_caps = caps[part.indices]
            part.data = np.minimum(part.data, own_caps) / np.where(own_caps > 0, own_caps, 1)
        return Columns.beside(fixed, rows, caps).fuse(totals.CAP)

    def rounding(self, size: int) -> Rounding:
        rounding, matrix = super().rounding(size), self.matrix
        moved = matrix.width * matrix.error * max(size, self.share * self.n)
        return rounding._replace(once=moved + rounding.relative * float(self.caps.sum()))
