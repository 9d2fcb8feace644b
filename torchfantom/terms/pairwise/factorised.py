"""The pairwise penalty where s_ij = x_i · x_j. A lane holds the sum of its set's features, and no similarity."""

from typing import TYPE_CHECKING

import numpy as np
import torch

from torchfantom.kernels import compiled
from torchfantom.kernels.summands import ADD, PRODUCT
from torchfantom.matrices.computed import Computed
from torchfantom.matrices.contract import Matrix
from torchfantom.matrices.products import multiply
from torchfantom.runtime.device import CPU, upload
from torchfantom.runtime.effort import TermCosts
from torchfantom.runtime.memory import Budget
from torchfantom.runtime.meter import Meter
from torchfantom.terms.contract import Domain, Lanes, Relaxation, Term, TermState
from torchfantom.terms.driving import compiled_state
from torchfantom.terms.general_cuts import general_cuts
from torchfantom.terms.modular.term import Scores
from torchfantom.terms.pairwise.convex_forms import feature_form
from torchfantom.terms.pairwise.cuts import Quadratic
from torchfantom.terms.pairwise.term import Pairwise
from torchfantom.terms.rowsum.formula import RowSum, RowSumState
from torchfantom.terms.weighted_sum import SummedState

if TYPE_CHECKING or compiled.LOADED:
    from torchfantom.terms._grow import Gains, SummedGains

_MOST_SPREAD = 2**26  # entries up to which Eq. 3's features are copied for each group


def pairwise_over(matrix: Matrix, budget: Budget | None = None) -> Pairwise:
    """The factorised form where the similarity is a plain inner product, else the form that reads its rows."""
    if isinstance(matrix, Computed) and matrix.metric.factorises:
        features, groups = matrix.metric.left, matrix.groups
        if groups is None:
            return Factorised(features, matrix, budget)
        if max(groups.member.host.nnz, groups.member.width) * features.width <= _MOST_SPREAD:
            return Factorised(groups.spread(features), matrix, budget)
    return Pairwise(matrix, matrix, budget)


class Factorised(Pairwise):
    """Its `matrix` holds the features."""

    def __init__(self, features: Matrix, similarity: Matrix, budget: Budget | None) -> None:
        super().__init__(features, similarity, budget)
        self.feature_sums = features.column_sums(Meter())  # [features]
        self.overlap = RowSum(features, PRODUCT, ADD)
        self.own_scores = Scores(self.own)
        self.symmetric = True
        self.edges = None  # sparse features do not make a sparse similarity

    def costs_over(self, matrix: Matrix) -> TermCosts:
        return TermCosts(matrix.cost, add=matrix.cost)

    def only(self, items: np.ndarray) -> Term | None:
        part = self.similarity_among(items)
        return None if part is None else pairwise_over(part)

    def start(self, lanes: Lanes) -> TermState:
        return SummedState([(-2.0, RowSumState(self.overlap, lanes)), (-1.0, self.own_scores.start(lanes))])

    def start_compiled(self, lanes: Lanes) -> "Gains | None":
        overlap = self.overlap.compiled(lanes)
        return overlap and SummedGains([-2.0, -1.0], [overlap, compiled_state(self.own_scores, lanes)])

    def relax(self, domain: Domain) -> Relaxation:
        items = domain.all_items
        error = 2 * self.entry_error + self.rounding(0).relative * float(self.own.max())
        form = feature_form(self.matrix, items, np.zeros(len(items)), error, domain)
        return Relaxation(general_cuts(self, domain), Quadratic(form, domain))

    def totals(self, items: torch.Tensor) -> torch.Tensor:
        return self.matrix.reduce(PRODUCT, self.feature_sums, items)

    def all_totals(self, items: torch.Tensor, meter: Meter) -> torch.Tensor:
        return self.totals(items)

    def links(self, items: np.ndarray, others: np.ndarray, meter: Meter) -> torch.Tensor:
        features, pairs = self.matrix, len(items) * len(others)
        meter.effort.tensors(calls=4, entries=pairs, flops=4 * pairs * features.cost)
        if (entries := features.stored_entries) is not None:
            left, right = (entries[some].astype(np.float64) for some in (items, others))
            return 2 * upload((left @ right.T).toarray(), self.device)
        dtype = torch.float64 if self.device == CPU else self.dtype  # most GPUs are slow at float64
        left, right = (features.rows(upload(some, self.device)).to(dtype) for some in (items, others))
        return 2 * multiply(left, right, left.new_empty(len(items), len(others))).double()

    def links_within(self, items: np.ndarray) -> torch.Tensor:
        total = self.matrix.weighted_rows(items, np.ones(len(items))).to(self.dtype)
        return 2 * self.matrix.reduce(PRODUCT, total, upload(items, self.device)).double()
