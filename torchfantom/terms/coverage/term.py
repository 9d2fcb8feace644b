"""The first term of facility location: Σ_i w_i max_{j∈S} s_ij."""

from functools import partial
from typing import TYPE_CHECKING

import numpy as np
import torch

from torchfantom.inputs.precision import are_whole
from torchfantom.kernels import compiled
from torchfantom.kernels.cores import Core, Packed, core_limit_for_rows
from torchfantom.kernels.summands import EXCESS, MAX
from torchfantom.matrices.contract import Columns, Matrix
from torchfantom.matrices.dense import Dense
from torchfantom.matrices.shortlists import Shortlists
from torchfantom.runtime.device import download, upload
from torchfantom.runtime.memory import Budget
from torchfantom.runtime.meter import Meter
from torchfantom.terms.contract import Domain, Lanes, NewMoves, Prices, Relaxation, Rounding
from torchfantom.terms.coverage.cuts import Levels
from torchfantom.terms.coverage.listing import listed_gains
from torchfantom.terms.rowsum.formula import RowSum
from torchfantom.terms.rowsum.sums import weighted_sum
from torchfantom.terms.rowsum.term import RowSumTerm

if TYPE_CHECKING or compiled.LOADED:
    from torchfantom.terms._grow import Gains
    from torchfantom.terms.coverage._moves import CoverageMoves

# A search lists a target's entries above its fifth largest in the set, or above its second if it makes only one move.
_LISTED_DEPTH = {True: 5, False: 2}
_FALLBACK = 2  # places further down


class Coverage(RowSumTerm):
    _most_unlisted = 0.5  # of the targets: with more that have no chosen neighbour, the value means little

    def __init__(
        self, matrix: Matrix, weights: torch.Tensor | None, budget: Budget, neighbors: int | None = None
    ) -> None:
        super().__init__(matrix, monotone=True, budget=budget)
        self.weights = weights  # [targets]
        self.neighbors = neighbors  # that the matrix keeps for each target, if it leaves out others

    def caveat(self, items: np.ndarray) -> str | None:
        entries = self.matrix.stored_entries
        if self.neighbors is None or entries is None or not len(items):
            return None
        is_missed = np.bincount(entries.indices, minlength=self.matrix.width) == self.neighbors
        is_missed[entries[items].indices] = False
        if (missed := self._count_targets(is_missed)) <= self._most_unlisted * self.matrix.width:
            return None
        return (
            f"neighbors={self.neighbors} leaves {missed} of {self.matrix.width} targets with no chosen item among "
            "their nearest. value and upper_bound refer to that sparse objective, on which the set may look far "
            "nearer to optimal than it is. Raise neighbors to several times n / k, or leave it out."
        )

    def _count_targets(self, mask: np.ndarray) -> int:
        return int(np.count_nonzero(mask if self.weights is None else download(self.weights)[mask]))

    def formula(self) -> RowSum:
        return RowSum(self.matrix, EXCESS, MAX, self.matrix.floor, self.weights)

    def formula_over(self, stacked: Matrix, lists: Shortlists) -> RowSum:
        if self.weights is None or self.matrix.columns is Columns.FIXED:
            return super().formula_over(stacked, lists)
        weighted = lists.blocks(stacked).mul_(self.weights[lists.items][:, None])
        return RowSum(Dense(weighted.flatten(0, 1)), EXCESS, MAX)

    def value(self, items: np.ndarray) -> float:
        return weighted_sum(self.matrix.column_peaks(items), self.weights)

    def start_compiled(self, lanes: Lanes) -> "Gains | None":
        return listed_gains(self.formula(), lanes, self.budget) or super().start_compiled(lanes)

    def singletons(self, items: np.ndarray) -> np.ndarray:
        rows = upload(items, self.device)
        if self.weights is None and self.matrix.floor is None:
            return download(self.matrix.sums(rows))
        return download(self.matrix.reduce(EXCESS, self.matrix.new_state(1), rows, self.weights))

    def losses(self, chosen: np.ndarray) -> np.ndarray:
        second = self.matrix.largest(chosen, 2, Meter())[:, 1].contiguous()
        return download(self.matrix.reduce(EXCESS, second, upload(chosen, self.device), self.weights))

    def exchange(self, chosen: np.ndarray, items: np.ndarray, meter: Meter) -> Prices:
        """The targets of an item that leaves fall to their second best, or to the newcomer if that is better."""
        best, second, owner = self._leaders(chosen)
        best, second = best.double(), second.double()
        weights = 1 if self.weights is None else self.weights
        places = max(len(chosen), 1)
        losses = best.new_zeros(places).index_put_((owner,), weights * (best - second), accumulate=True)
        gains, rescued = best.new_empty(len(items)), best.new_zeros(places, len(items))
        for chunk, block in self.matrix.blocks(upload(items, self.device)):
            meter.check()
            gains[chunk] = (weights * (block - best).clamp_(min=0)).sum(1)
            saved = weights * (block.double().clamp_(second, best) - second)
            rescued[:, chunk].index_put_((owner,), saved.T, accumulate=True)
        meter.effort.rows(self.matrix.cost, len(items) + len(chosen))
        meter.effort.tensors(calls=12, entries=(len(items) + len(chosen)) * self.matrix.width, passes=6)
        swaps = gains[:, None] - losses + rescued.T
        return Prices(gains, losses[: len(chosen)], swaps[:, : len(chosen)])

    def compile_moves(self, core: Core) -> NewMoves:
        """Only entries that could be among a target's best few are listed, so the rows are short."""
        matrix, depth = self.matrix, _LISTED_DEPTH[core.goes_far]
        floor = zero = matrix.column_peaks(core.fixed)
        if matrix.stored_entries is None and len(core.chosen) >= depth:
            kept = matrix.largest(core.chosen, depth + _FALLBACK, core.meter)
            cut_off = kept[:, depth - 1]
            # A target that loses all of its listed items falls somewhat below the cut-off. But where the second best
            # is the cut-off, and so is not listed, the first move must fall to just that.
            fallback = torch.where(kept[:, 1] > cut_off, kept[:, -1], cut_off)
            floor, zero = torch.maximum(floor, cut_off), torch.maximum(zero, fallback)
        rows = matrix.above(core.items, floor, core.meter)
        floors = download(zero)
        if self.weights is not None:
            weights = download(self.weights)
            rows.data = rows.data * weights.take(rows.indices)
            floors = floors * weights
        core.meter.effort.tensors(calls=4, entries=rows.nnz)
        return partial(CoverageMoves, Packed.sparse(rows), floors)

    def core_limit(self, size: int, *, goes_far: bool) -> int:
        listed = min(_LISTED_DEPTH[goes_far] / max(size, 1), 1) if self.matrix.stored_entries is None else 1.0
        return core_limit_for_rows(listed * self.matrix.row_entries)

    def relax(self, domain: Domain) -> Relaxation:
        return Relaxation(None, Levels(self.matrix, self.weights, self.rounding(0), domain))

    def is_integral(self, items: np.ndarray) -> bool:
        return are_whole(self.weights) and self.matrix.has_whole_rows(items)

    def rounding(self, size: int) -> Rounding:
        total = self.matrix.width if self.weights is None else float(self.weights.sum())
        return super().rounding(0)._replace(once=self.matrix.error * total)  # a maximum adds no rounding

    def _leaders(self, chosen: np.ndarray) -> tuple[torch.Tensor, torch.Tensor, torch.Tensor]:
        """`[targets]`: each one's largest and second largest similarity to the set, and the first's position in it."""
        best, second = self.matrix.new_state(2)
        owner = torch.zeros(len(best), dtype=torch.int64, device=self.device)
        for chunk, block in self.matrix.blocks(upload(chosen, self.device)):
            peak, place = block.max(0)
            runner_up = block.scatter_(0, place[None], -torch.inf).amax(0)
            second = torch.maximum(torch.maximum(second, runner_up), torch.minimum(best, peak))
            owner = torch.where(peak > best, place + chunk.start, owner)
            best = torch.maximum(best, peak)
        return best, second, owner
