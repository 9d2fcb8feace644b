"""Column totals that count only up to a cap: Σ_i min(Σ_{j∈S} s_ij, cap_i)."""

import numpy as np
import scipy.sparse as sp
import torch

from torchfantom.kernels.moves import totals
from torchfantom.kernels.moves.board import Fused
from torchfantom.kernels.terms import CAPPED, DRAIN
from torchfantom.matrices.computed import Computed
from torchfantom.matrices.contract import Matrix
from torchfantom.matrices.sparse import Sparse
from torchfantom.runtime.device import download, upload
from torchfantom.runtime.memory import Budget
from torchfantom.runtime.meter import Meter
from torchfantom.similarity.sheets import DenseSheet, Scope
from torchfantom.terms.columns import Columns, fuse_dense
from torchfantom.terms.contract import Core, Cuts, Ground, Lanes, Relaxation, Rounding, Table
from torchfantom.terms.general_cuts import general_cuts
from torchfantom.terms.rowwise import OverMatrix, RowLanes, reduce_rows, weighted_sum
from torchfantom.terms.subgradient import Subgradient
from torchfantom.terms.tables import RowSums

_FIRST_BLENDS = (0.2, 0.9)  # for the targets that a good set saturates, and for the others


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

    def tabulate(self, scope: Scope) -> Table | None:
        sheet, caps = self.sheet(scope), self.caps[None, None]
        if isinstance(sheet, DenseSheet) and scope.present is not None:
            caps = self.share * (sheet.rows * scope.present[..., None]).sum(1, keepdim=True)
        return None if sheet is None else RowSums(sheet, CAPPED, DRAIN, caps)

    def fuse(self, core: Core) -> Fused:
        """min(total, cap) is cap · min(total / cap, 1)."""
        caps = self.caps.double()
        if isinstance(self.matrix, Sparse):
            fixed, rows = (self.matrix.host_rows(items, core.meter) for items in (core.fixed, core.items))
            shares = sp.diags_array(download(torch.where(caps > 0, 1 / caps, 0)))
            return Columns.beside(fixed @ shares, rows @ shares, download(caps)).fuse(totals.CAP)
        return fuse_dense(self.matrix, core, download(caps), totals.CAP, torch.where(caps > 0, 1 / caps, 0))

    def relax(self, ground: Ground) -> Relaxation:
        rounding = self.rounding(len(ground.base) + ground.most)
        everything = Cuts.one(weighted_sum(self.caps, None) + rounding.once, np.zeros(len(ground.items)))
        return Relaxation(Cuts.join([general_cuts(self, ground), everything]), _Blend(self, rounding, ground))

    def rounding(self, size: int) -> Rounding:
        rounding, matrix = super().rounding(size), self.matrix
        moved = matrix.width * matrix.error * max(size, self.share * self.n)
        return rounding._replace(once=moved + rounding.relative * float(self.caps.sum()))


class _Blend(Subgradient):
    """min(room, total) ≤ (1 − λ) room + λ total, for any λ from 0 to 1, where no entry counts for more than the room.

    A target's room is what the base leaves of its cap, and the point is 1 − λ.
    """

    def __init__(self, term: Capped, rounding: Rounding, ground: Ground) -> None:
        self.matrix, self.rounding, self.ground, self.items = term.matrix, rounding, ground, ground.items
        self.room = (term.caps - self._load(term.caps, ground.base, np.ones(len(ground.base)))).clamp_(min=0)
        self.cost = term.matrix.cost
        self.all_caps = weighted_sum(term.caps, None)
        added = ground.best[len(ground.base) :]
        saturated = self._load(self.room, added, np.ones(len(added))) >= self.room
        point = 1 - torch.where(saturated, *_FIRST_BLENDS).to(term.dtype)
        super().__init__(point, torch.zeros_like(point), torch.ones_like(point), self.room, torch.ones_like(point))

    def prove(self) -> Cuts:
        return self._cut(self.ground.items)

    def focus(self, columns: np.ndarray) -> None:
        self.items = self.ground.items[columns]

    def estimate(self) -> Cuts:
        return self._cut(self.items)

    def follow(self, vertex: np.ndarray, rate: float) -> float:
        support = vertex.nonzero()[0]
        load = self._load(self.room, self.items[support], vertex[support])
        return self.steer(torch.where(self.room > 0, load / self.room - 1, 0))

    def _load(self, room: torch.Tensor, items: np.ndarray, shares: np.ndarray) -> torch.Tensor:
        """`[targets]`: the total of a fractional set, with each entry cut off at the room."""
        total, weights = torch.zeros_like(room), upload(shares, room.device).to(room.dtype)
        for chunk, block in self.matrix.blocks(upload(items, room.device)):
            total += block.clamp_(max=room).mul_(weights[chunk, None]).sum(0)
        self.ground.meter.effort.tensors(calls=8, entries=self.matrix.width * (len(items) / 2 + 4))
        return total

    def _cut(self, items: np.ndarray) -> Cuts:
        blend = 1 - self.point
        slopes = reduce_rows(self.matrix, CAPPED, self.room, items, blend, self.ground.meter)
        offset = self.all_caps - weighted_sum(self.room, blend)
        return Cuts.one(offset + self.rounding.once, (1 + self.rounding.relative) * slopes)
