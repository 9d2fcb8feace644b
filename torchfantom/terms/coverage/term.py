"""The first term of facility location: Σ_i w_i max_{j∈S} s_ij."""

from typing import NamedTuple

import numpy as np
import torch

from torchfantom.inputs.precision import are_whole
from torchfantom.kernels import sieve
from torchfantom.kernels.moves.board import Fused, packed
from torchfantom.kernels.moves.cover import fuse_cover
from torchfantom.kernels.terms import EXCESS, MAX
from torchfantom.matrices.contract import Matrix
from torchfantom.matrices.sparse import Sparse
from torchfantom.runtime.device import download, upload
from torchfantom.runtime.memory import Budget
from torchfantom.runtime.meter import Meter
from torchfantom.similarity.sheets import Scope
from torchfantom.terms.contract import Core, Ground, Lanes, Prices, Relaxation, Rounding, Table
from torchfantom.terms.cover_lanes import cover_lanes
from torchfantom.terms.levels import Levels
from torchfantom.terms.rowwise import (
    OverMatrix,
    core_rows,
    host_weights,
    weighted_sum,
)
from torchfantom.terms.tables import RowSums

_ROAMING_DEPTH = 5
_FALLBACK = 2  # places further down


class Leaders(NamedTuple):
    """Each target's most similar items in a set."""

    best: torch.Tensor  # [targets], the largest similarity
    second: torch.Tensor  # [targets]
    owner: torch.Tensor  # [targets], the position in the set of the item that has the largest


class Coverage(OverMatrix):
    def __init__(self, matrix: Matrix, weights: torch.Tensor | None, budget: Budget) -> None:
        super().__init__(matrix, monotone=True)
        self.weights, self.budget = weights, budget  # [targets]

    def value(self, items: np.ndarray) -> float:
        return weighted_sum(self.matrix.column_peaks(items), self.weights)

    def start(self, lanes: int) -> Lanes:
        return cover_lanes(self.matrix, lanes, self.weights, self.budget)

    def tabulate(self, scope: Scope) -> Table | None:
        if (sheet := self.sheet(scope)) is None:
            return None
        return RowSums(sheet, EXCESS, MAX, self.floor(scope), self.for_columns(scope, self.weights))

    def singletons(self, items: torch.Tensor) -> torch.Tensor | None:
        return self.matrix.sums(items) if self.weights is None else None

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

    def fuse(self, core: Core) -> Fused:
        """Only entries that could be among a target's best few are listed, so the rows are short."""
        matrix, depth = self.matrix, _listed_depth(core.roams)
        floor = zero = matrix.column_peaks(core.fixed)
        if not isinstance(matrix, Sparse) and len(core.chosen) >= depth:
            kept = matrix.largest(core.chosen, depth + _FALLBACK, core.meter)
            cut_off = kept[:, depth - 1]
            # A target that loses all of its listed items falls somewhat below the cut-off. But where the second best
            # is the cut-off, and so is not listed, the first move must fall to just that.
            fallback = torch.where(kept[:, 1] > cut_off, kept[:, -1], cut_off)
            floor, zero = torch.maximum(floor, cut_off), torch.maximum(zero, fallback)
        rows = matrix.above(core.items, floor, core.meter)
        values = np.empty(rows.nnz)
        sieve.weigh_excess(rows.indices, rows.data, download(zero), host_weights(self.weights, matrix.width), values)
        rows.data = values
        core.meter.effort.tensors(calls=4, entries=rows.nnz)
        return fuse_cover(packed(rows, may_be_dense=False))

    def core_limit(self, size: int, *, roams: bool) -> int:
        listed = 1.0 if isinstance(self.matrix, Sparse) else min(_listed_depth(roams) / max(size, 1), 1)
        return core_rows(listed * self.matrix.row_entries)

    def relax(self, ground: Ground) -> Relaxation:
        return Relaxation(None, Levels(self.matrix, self.weights, self.rounding(0), ground))

    def is_whole(self, items: np.ndarray) -> bool:
        return are_whole(self.weights) and self.matrix.has_whole_rows(items)

    def rounding(self, size: int) -> Rounding:
        total = self.matrix.width if self.weights is None else float(self.weights.sum())
        return super().rounding(0)._replace(once=self.matrix.error * total)  # a maximum adds no rounding

    def _leaders(self, chosen: np.ndarray) -> Leaders:
        best, second = self.matrix.new_state(2)
        owner = torch.zeros(len(best), dtype=torch.int64, device=self.device)
        for chunk, block in self.matrix.blocks(upload(chosen, self.device)):
            peak, place = block.max(0)
            runner_up = block.scatter_(0, place[None], -torch.inf).amax(0)
            second = torch.maximum(torch.maximum(second, runner_up), torch.minimum(best, peak))
            owner = torch.where(peak > best, place + chunk.start, owner)
            best = torch.maximum(best, peak)
        return Leaders(best, second, owner)


def _listed_depth(roams: bool) -> int:
    """A search lists a target's entries above that of its so-manieth best item."""
    return _ROAMING_DEPTH if roams else 2
