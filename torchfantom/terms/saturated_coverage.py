"""Column totals that count only up to a cap: Σ_i min(Σ_{j∈S} s_ij, cap_i)."""

import numpy as np
import scipy.sparse as sp
import torch

from torchfantom.kernels.cores import Core
from torchfantom.kernels.summands import CAPPED, DRAIN, SATURATION
from torchfantom.matrices.contract import Matrix
from torchfantom.matrices.shortlists import Shortlists
from torchfantom.runtime.device import download, upload
from torchfantom.runtime.memory import Budget
from torchfantom.runtime.meter import Meter
from torchfantom.terms.concave.columns import ColumnTotals, dense_moves
from torchfantom.terms.contract import Cuts, Domain, NewMoves, Relaxation, Rounding
from torchfantom.terms.general_cuts import general_cuts
from torchfantom.terms.rowsum.formula import RowSum
from torchfantom.terms.rowsum.sums import reduce_rows, weighted_sum
from torchfantom.terms.rowsum.term import RowSumTerm
from torchfantom.terms.subgradient import Subgradient

_FIRST_BLENDS = (0.2, 0.9)  # for the targets that a good set saturates, and for the others


class Saturated(RowSumTerm):
    def __init__(self, matrix: Matrix, share: float, budget: Budget) -> None:
        """Each cap is a `share`, up to 1, of its column's total."""
        super().__init__(matrix, monotone=True, budget=budget)
        self.share = share
        self.caps = share * matrix.column_sums(Meter())  # [targets]

    def formula(self) -> RowSum:
        """A level is what is left of a cap."""
        return RowSum(self.matrix, CAPPED, DRAIN, self.caps)

    def formula_over(self, stacked: Matrix, lists: Shortlists) -> RowSum:
        totals = lists.blocks(stacked).mul_(lists.present[:, :, None]).sum(1)
        return RowSum(stacked, CAPPED, DRAIN, self.share * totals)

    def compile_moves(self, core: Core) -> NewMoves:
        """min(total, cap) is cap · min(total / cap, 1)."""
        caps = self.caps.double()
        scales = torch.where(caps > 0, 1 / caps, 0)
        if self.matrix.stored_entries is None:
            return dense_moves(self.matrix, core, download(caps), SATURATION, scales)
        fixed, rows = (self.matrix.host_rows(items, core.meter) for items in (core.fixed, core.items))
        scaling = sp.diags_array(download(scales))
        return ColumnTotals.beside(fixed @ scaling, rows @ scaling, download(caps)).moves(SATURATION)

    def relax(self, domain: Domain) -> Relaxation:
        rounding = self.rounding(len(domain.base) + domain.most)
        everything = Cuts.one(weighted_sum(self.caps, None) + rounding.once, np.zeros(len(domain.items)))
        return Relaxation(Cuts.join([general_cuts(self, domain), everything]), _Blend(self, rounding, domain))

    def rounding(self, size: int) -> Rounding:
        rounding, matrix = super().rounding(size), self.matrix
        moved = matrix.width * matrix.error * max(size, self.share * self.n)
        return rounding._replace(once=moved + rounding.relative * float(self.caps.sum()))


class _Blend(Subgradient):
    """min(room, total) ≤ (1 − λ) room + λ total, for any λ from 0 to 1, where no entry counts for more than the room.

    A target's room is what the base leaves of its cap, and the point is 1 − λ.
    """

    def __init__(self, term: Saturated, rounding: Rounding, domain: Domain) -> None:
        self.matrix = term.matrix
        self.rounding = rounding
        self.domain = domain
        self.items = domain.items
        self.room = (term.caps - self._load(term.caps, domain.base, np.ones(len(domain.base)))).clamp_(min=0)
        self.cost = term.matrix.cost
        self.all_caps = weighted_sum(term.caps, None)
        added = domain.best[len(domain.base) :]
        saturated = self._load(self.room, added, np.ones(len(added))) >= self.room
        point = 1 - torch.where(saturated, *_FIRST_BLENDS).to(term.dtype)
        super().__init__(point, torch.zeros_like(point), torch.ones_like(point), self.room, torch.ones_like(point))

    def prove(self) -> Cuts:
        return self._cut(self.domain.items)

    def focus(self, columns: np.ndarray) -> None:
        self.items = self.domain.items[columns]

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
        self.domain.meter.effort.tensors(calls=8, entries=self.matrix.width * (len(items) / 2 + 4))
        return total

    def _cut(self, items: np.ndarray) -> Cuts:
        blend = 1 - self.point
        slopes = reduce_rows(self.matrix, CAPPED, self.room, items, blend, self.domain.meter)
        offset = self.all_caps - weighted_sum(self.room, blend)
        return Cuts.one(offset + self.rounding.once, (1 + self.rounding.relative) * slopes)
