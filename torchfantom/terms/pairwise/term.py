"""The penalty that facility location and graph cut share: −Σ_{i,j∈S} s_ij."""

import numpy as np
import scipy.sparse as sp
import torch

from torchfantom.kernels.moves.board import Fused, packed
from torchfantom.kernels.moves.pairs import fuse_pairs
from torchfantom.kernels.native import Native, native
from torchfantom.kernels.terms import ADD, PRODUCT
from torchfantom.matrices.computed import Computed
from torchfantom.matrices.contract import Matrix
from torchfantom.matrices.sparse import Sparse
from torchfantom.runtime.device import download, upload
from torchfantom.runtime.effort import Costs
from torchfantom.runtime.meter import Meter
from torchfantom.similarity.sheets import Scope, can_excerpt, square_of
from torchfantom.terms.contract import Core, Cuts, Ground, Lanes, Prices, Relaxation, Rounding, Table, Term
from torchfantom.terms.convex_forms import (
    best_form,
    clipped_form,
    feature_form,
    general_forms,
    kernel_form,
)
from torchfantom.terms.general_cuts import general_cuts
from torchfantom.terms.lanes import TensorLanes
from torchfantom.terms.quadratic import Form, Quadratic
from torchfantom.terms.rowwise import OverMatrix, RowLanes, core_rows, square_core_limit
from torchfantom.terms.tables import FeatureSums, Overlaps

_MOST_SPREAD = 2**26  # entries up to which Eq. 3's features are copied for each group
_FIXED_AT_ONCE = 2000
_LARGE_SHARE = 0.25  # of the pool: for smaller sets, the cut that counts every edge is of no use
_LOOK_UP = 4  # the cost of a gain that is stored


def pairwise_over(matrix: Matrix) -> "Pairwise":
    """The factorised form where the similarity is a plain inner product, else the form that reads its rows."""
    if isinstance(matrix, Computed) and matrix.metric.factorises:
        features = matrix.metric.left
        if matrix.groups is None:
            return Factorised(matrix.metric.features(), matrix)
        if max(matrix.groups.member.host.nnz, matrix.groups.member.width) * features.shape[1] <= _MOST_SPREAD:
            return Factorised(matrix.groups.spread(features), matrix)
    return Pairwise(matrix, matrix)


class Pairwise(OverMatrix):
    """A lane holds each item's similarity to its set."""

    passes = 0
    ceiling = 0.0

    def __init__(self, matrix: Matrix, similarity: Matrix) -> None:
        super().__init__(matrix, monotone=False)
        self.own = similarity.diagonal()  # [items]
        self.similarity, self.entry_error = similarity, similarity.error  # as it was before `prepare`

    def costs_over(self, matrix: Matrix) -> Costs:
        return Costs(_LOOK_UP, add=matrix.cost)

    def only(self, items: np.ndarray) -> Term | None:
        if isinstance(self.similarity, Computed) and not self.similarity.is_plain:
            return None
        return pairwise_over(self.similarity.submatrix(upload(items, self.device)))

    def value(self, items: np.ndarray) -> float:
        return -float(self._within(upload(items, self.device)).sum()) / 2

    def start(self, lanes: int) -> Lanes:
        return _OverlapLanes(self.matrix, self.own, lanes)

    def tabulate(self, scope: Scope) -> Table | None:
        matrix = self.similarity if scope.alone else self.matrix
        if not can_excerpt(matrix, scope):
            return None
        sides = [matrix] if matrix.symmetric else [matrix, matrix.transposed()]
        return Overlaps([square_of(side, scope) for side in sides], self.own[scope.items[:, None]])

    def costs_alone(self, items: int) -> Costs:
        return Costs(_LOOK_UP, add=items)

    def singletons(self, items: torch.Tensor) -> torch.Tensor:
        return -self.own[items]

    def losses(self, chosen: np.ndarray) -> np.ndarray:
        rows = upload(chosen, self.device)
        return download(self.own[rows] - self._within(rows))

    def exchange(self, chosen: np.ndarray, items: np.ndarray, meter: Meter) -> Prices:
        links = self.links(items, chosen, meter)
        gains = -self.own[upload(items, self.device)] - links.sum(1)
        losses = upload(self.losses(chosen), self.device)
        meter.effort.evaluate(self.costs, len(chosen))
        return Prices(gains, losses, gains[:, None] - losses + links)

    def fuse(self, core: Core) -> Fused:
        own, items = download(self.own[upload(core.items, self.device)]), core.items
        if self._sparse is not None:
            rows = self._sparse[items]
            own += rows[:, core.fixed].sum(1) + self._sparse[core.fixed][:, items].sum(0)
            within = rows[:, items].astype(np.float64)
            within = sp.triu(within + within.T, 1)
            core.meter.effort.tensors(calls=20, entries=rows.nnz, passes=10)
            return fuse_pairs(packed((within + within.T).tocsr()), own)
        for start in range(0, len(core.fixed), _FIXED_AT_ONCE):
            own += download(self.links(items, core.fixed[start : start + _FIXED_AT_ONCE], core.meter).sum(1))
        return fuse_pairs(packed(self.links(items, items, core.meter).fill_diagonal_(0)), own)

    def core_limit(self, size: int, *, roams: bool) -> int:
        return square_core_limit(size) if self._sparse is None else core_rows(2 * self.matrix.row_entries)

    def relax(self, ground: Ground) -> Relaxation:
        form = best_form(self._forms(ground), ground)
        fixed = general_cuts(self, ground)
        if _LARGE_SHARE * len(ground.items) <= ground.most and not isinstance(self, Factorised):
            fixed = Cuts.join([fixed, self._every_edge(ground)])
        return Relaxation(fixed, form and Quadratic(form, ground))

    def is_whole(self, items: np.ndarray) -> bool:
        return not self.entry_error and self.matrix.has_whole_rows(items)

    def least_gains(self, items: np.ndarray) -> np.ndarray:
        rows = upload(items, self.device)
        outgoing = self.totals(rows)
        incoming = outgoing if self.symmetric else self.matrix.transposed().sums(rows)
        return download(self.own[rows] - (outgoing + incoming))

    def rounding(self, size: int) -> Rounding:
        return super().rounding(size)._replace(each=(2 * size + 1) * self.entry_error)

    @property
    def symmetric(self) -> bool:
        return self.matrix.symmetric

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

    def _every_edge(self, ground: Ground) -> Cuts:
        """Each pair has x_i x_j ≥ (x_i + x_j − 1) / 2. For a graph's cut, this is the weight of all its edges."""
        items = ground.all_items
        rows, error = upload(items, self.device), self.rounding(0)
        own, outgoing = download(self.own[rows]), download(self.totals(rows))
        incoming = download(self.matrix.weighted_rows(items, np.ones(len(items))))[items]
        ground.meter.effort.rows(self.matrix.cost, len(items), passes=8)
        slopes = -(outgoing + incoming) / 2
        doubt = 2 * error.relative * outgoing.sum() + 2 * len(items) * self.n * self.entry_error
        of_base, of_pool = np.split(slopes, [len(ground.base)])
        return Cuts.one((outgoing - own).sum() / 2 + of_base.sum() + doubt, of_pool)

    def _forms(self, ground: Ground) -> list[Form]:
        similarity, largest = self.similarity, float(self.own.max())
        if not isinstance(similarity, Computed):
            return general_forms(self.matrix, ground)
        if not similarity.metric.clip:
            return [kernel_form(self.matrix, largest, ground)]
        if similarity.metric.stretch:  # the largest squared distance less the squared distance
            return general_forms(self.matrix, ground)
        return [clipped_form(similarity, largest, ground)]

    @property
    def _sparse(self) -> sp.csr_array | None:
        return self.matrix.host if isinstance(self.matrix, Sparse) else None

    def _within(self, items: torch.Tensor) -> torch.Tensor:
        """For each of the items, Σ_i (s_ij + s_ji) over them."""
        if self._sparse is not None:
            members = items.numpy(force=True)
            within = self._sparse[members][:, members].astype(np.float64)
            return upload(within.sum(0) + within.sum(1), self.device)
        sums = torch.zeros(len(items), dtype=torch.float64, device=self.device)
        for chunk, block in self.matrix.blocks(items):
            square = block[:, items].double()
            sums += square.sum(0)
            sums[chunk] += square.sum(1)
        return sums


class Factorised(Pairwise):
    """s_ij = x_i · x_j, so a lane holds the sum of its set's features and no similarity is ever formed."""

    def __init__(self, features: Matrix, similarity: Matrix) -> None:
        super().__init__(features, similarity)
        self.all = features.column_sums(Meter())[None]  # [1, features]

    def costs_over(self, matrix: Matrix) -> Costs:
        return Costs(matrix.cost, add=matrix.cost)

    def start(self, lanes: int) -> Lanes:
        return _FeatureLanes(self.matrix, self.own, lanes)

    def tabulate(self, scope: Scope) -> Table | None:
        if scope.alone:
            return super().tabulate(scope)
        sheet = self.sheet(scope)
        return None if sheet is None else FeatureSums(sheet, self.floor(scope), self.own[scope.items[:, None]])

    @property
    def symmetric(self) -> bool:
        return True

    def totals(self, items: torch.Tensor) -> torch.Tensor:
        return self.matrix.reduce(PRODUCT, self.all, items)

    def all_totals(self, items: torch.Tensor, meter: Meter) -> torch.Tensor:
        return self.totals(items)

    def links(self, items: np.ndarray, others: np.ndarray, meter: Meter) -> torch.Tensor:
        features = self.matrix
        meter.effort.tensors(
            calls=4, entries=len(items) * len(others), flops=4 * len(items) * len(others) * features.cost
        )
        if isinstance(features, Sparse):
            left, right = (features.host[some].astype(np.float64) for some in (items, others))
            return 2 * upload((left @ right.T).toarray(), self.device)
        left, right = (features.rows(upload(some, self.device)).double() for some in (items, others))
        return 2 * left @ right.T

    @property
    def _sparse(self) -> None:
        return None  # sparse features do not make a sparse similarity

    def _forms(self, ground: Ground) -> list[Form]:
        error = 2 * self.entry_error + self.rounding(0).relative * float(self.own.max())
        return [feature_form(self.matrix, ground.all_items, np.zeros(len(ground.all_items)), error, ground)]

    def _within(self, items: torch.Tensor) -> torch.Tensor:
        total = self.matrix.weighted_rows(items.numpy(force=True), np.ones(len(items))).to(self.dtype)
        return 2 * self.matrix.reduce(PRODUCT, total, items).double()


class _OverlapLanes(TensorLanes):
    def __init__(self, matrix: Matrix, own: torch.Tensor, lanes: int) -> None:
        overlap = matrix.new_state(lanes)  # [lanes, items]
        super().__init__(overlap)
        sides = [matrix] if matrix.symmetric else [matrix, matrix.transposed()]
        self.sides = [side.bind(PRODUCT, overlap) for side in sides]
        self.factor = -2 if matrix.symmetric else -1  # a pair counts in both orders
        self.overlap, self.own = native(overlap), native(own)

    def gains(self, lanes: Native, items: Native) -> Native:
        return self.factor * self.overlap[lanes, items] - self.own[items]

    def add(self, lanes: Native, items: Native) -> None:
        for side in self.sides:
            side.fold(ADD, lanes, items)


class _FeatureLanes(RowLanes):
    def __init__(self, features: Matrix, own: torch.Tensor, lanes: int) -> None:
        super().__init__(features, PRODUCT, ADD, features.new_state(lanes))
        self.own = native(own)

    def gains(self, lanes: Native, items: Native) -> Native:
        return -2 * self.kernel.gains(lanes, items) - self.own[items]
