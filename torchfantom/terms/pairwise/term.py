"""The penalty that facility location and graph cut share: −Σ_{i,j∈S} s_ij."""

from functools import partial
from typing import TYPE_CHECKING

import numpy as np
import scipy.sparse as sp
import torch

from torchfantom.kernels import compiled
from torchfantom.kernels.cores import Core, Packed, core_limit_for_pairs, core_limit_for_rows
from torchfantom.matrices.computed import Computed
from torchfantom.matrices.contract import Matrix
from torchfantom.matrices.shortlists import Shortlists
from torchfantom.runtime.device import download, upload
from torchfantom.runtime.effort import TermCosts
from torchfantom.runtime.memory import Budget
from torchfantom.runtime.meter import Meter
from torchfantom.terms.contract import Cuts, Domain, Lanes, NewMoves, Prices, Relaxation, Rounding, Term, TermState
from torchfantom.terms.general_cuts import general_cuts
from torchfantom.terms.pairwise.convex_forms import best_form
from torchfantom.terms.pairwise.cuts import Quadratic
from torchfantom.terms.pairwise.shortlisted import LOOK_UP, ShortlistedPairwise
from torchfantom.terms.pairwise.state import Overlap, OverlapState
from torchfantom.terms.rowsum.term import OverMatrix

if TYPE_CHECKING or compiled.LOADED:
    from torchfantom.terms._grow import Gains
    from torchfantom.terms.pairwise._moves import DensePairMoves, SparsePairMoves

_FIXED_AT_ONCE = 2000
_LARGE_SHARE = 0.25  # of the pool: for smaller sets, the cut that counts every edge is of no use


class Pairwise(OverMatrix):
    passes = 0
    ceiling = 0.0

    def __init__(self, matrix: Matrix, similarity: Matrix, budget: Budget | None = None) -> None:
        super().__init__(matrix, monotone=False, budget=budget)
        self.similarity = similarity  # as it was before `prepare`
        self.own = similarity.diagonal()  # [items]
        self.entry_error = similarity.error
        self.symmetric = matrix.symmetric
        self.edges = matrix.stored_entries  # of a sparse similarity

    def costs_over(self, matrix: Matrix) -> TermCosts:
        return TermCosts(LOOK_UP, add=matrix.cost)

    def only(self, items: np.ndarray) -> Term | None:
        part = self.similarity_among(items)
        return None if part is None else Pairwise(part, part)

    def similarity_among(self, items: np.ndarray) -> Matrix | None:
        if isinstance(self.similarity, Computed) and not self.similarity.is_plain:
            return None
        return self.similarity.submatrix(upload(items, self.device))

    def shortlisted(self, lists: Shortlists) -> Term | None:
        return ShortlistedPairwise(self.similarity, self.own, lists, self.budget) if self.similarity.columns else None

    def value(self, items: np.ndarray) -> float:
        return -float(self.links_within(items).sum()) / 2

    def start(self, lanes: Lanes) -> TermState:
        return OverlapState(self._overlap(), lanes)

    def start_compiled(self, lanes: Lanes) -> "Gains | None":
        return self._overlap().compiled(lanes)

    def singletons(self, items: np.ndarray) -> np.ndarray:
        return -download(self.own)[items]

    def losses(self, chosen: np.ndarray) -> np.ndarray:
        return download(self.own[upload(chosen, self.device)] - self.links_within(chosen))

    def exchange(self, chosen: np.ndarray, items: np.ndarray, meter: Meter) -> Prices:
        links = self.links(items, chosen, meter)
        gains = -self.own[upload(items, self.device)] - links.sum(1)
        losses = upload(self.losses(chosen), self.device)
        meter.effort.evaluate(self.costs, len(chosen))
        return Prices(gains, losses, gains[:, None] - losses + links)

    def compile_moves(self, core: Core) -> NewMoves:
        own, items = download(self.own[upload(core.items, self.device)]), core.items
        if self.edges is None:
            for start in range(0, len(core.fixed), _FIXED_AT_ONCE):
                own += download(self.links(items, core.fixed[start : start + _FIXED_AT_ONCE], core.meter).sum(1))
            links = self.links(items, items, core.meter).fill_diagonal_(0)
            return partial(DensePairMoves, Packed.dense(links), own)
        rows = self.edges[items]
        own += rows[:, core.fixed].sum(1) + self.edges[core.fixed][:, items].sum(0)
        within = rows[:, items].astype(np.float64)
        above = sp.triu(within + within.T, 1)
        core.meter.effort.tensors(calls=20, entries=rows.nnz, passes=10)
        packed = Packed.quickest((above + above.T).tocsr())
        return partial(DensePairMoves if packed.is_dense else SparsePairMoves, packed, own)

    def core_limit(self, size: int, *, goes_far: bool) -> int:
        return core_limit_for_pairs(size) if self.edges is None else core_limit_for_rows(2 * self.matrix.row_entries)

    def relax(self, domain: Domain) -> Relaxation:
        form = best_form(self.similarity, self.matrix, float(self.own.max()), domain)
        fixed = general_cuts(self, domain)
        if _LARGE_SHARE * len(domain.items) <= domain.most:
            fixed = Cuts.join([fixed, self._every_edge(domain)])
        return Relaxation(fixed, form and Quadratic(form, domain))

    def is_integral(self, items: np.ndarray) -> bool:
        return not self.entry_error and self.matrix.has_whole_rows(items)

    def least_gains(self, items: np.ndarray) -> np.ndarray:
        rows = upload(items, self.device)
        outgoing = self.totals(rows)
        incoming = outgoing if self.symmetric else self.matrix.transposed().sums(rows)
        return download(self.own[rows] - (outgoing + incoming))

    def rounding(self, size: int) -> Rounding:
        return super().rounding(size)._replace(each=(2 * size + 1) * self.entry_error)

    def totals(self, items: torch.Tensor) -> torch.Tensor:
        """Each item's similarity to all items."""
        return self.matrix.sums(items)

    def all_totals(self, items: torch.Tensor, meter: Meter) -> torch.Tensor:
        """`totals` for a solver's candidates."""
        return self.matrix.prepare(items, meter, 1).all_sums(items, meter)

    def links(self, items: np.ndarray, others: np.ndarray, meter: Meter) -> torch.Tensor:
        """Float64 `[items, others]`: s_ij + s_ji."""
        incoming = self.matrix.among(others, items, meter).T
        if self.symmetric:
            return 2 * incoming
        return incoming + (incoming.T if others is items else self.matrix.among(items, others, meter))

    def links_within(self, items: np.ndarray) -> torch.Tensor:
        """For each of the items, Σ_i (s_ij + s_ji) over them."""
        if self.edges is not None:
            within = self.edges[items][:, items].astype(np.float64)
            return upload(within.sum(0) + within.sum(1), self.device)
        rows = upload(items, self.device)
        sums = torch.zeros(len(items), dtype=torch.float64, device=self.device)
        for chunk, block in self.matrix.blocks(rows):
            square = block[:, rows].double()
            sums += square.sum(0)
            sums[chunk] += square.sum(1)
        return sums

    def _every_edge(self, domain: Domain) -> Cuts:
        """Each pair has x_i x_j ≥ (x_i + x_j − 1) / 2. For a graph's cut, this is the weight of all its edges."""
        items = domain.all_items
        rows, error = upload(items, self.device), self.rounding(0)
        own, outgoing = download(self.own[rows]), download(self.totals(rows))
        incoming = download(self.matrix.weighted_rows(items, np.ones(len(items))))[items]
        domain.meter.effort.rows(self.matrix.cost, len(items), passes=8)
        slopes = -(outgoing + incoming) / 2
        doubt = 2 * error.relative * outgoing.sum() + 2 * len(items) * self.n * self.entry_error
        of_base, of_pool = np.split(slopes, [len(domain.base)])
        return Cuts.one((outgoing - own).sum() / 2 + of_base.sum() + doubt, of_pool)

    def _overlap(self) -> Overlap:
        return Overlap([self.matrix] if self.symmetric else [self.matrix, self.matrix.transposed()], self.own)
