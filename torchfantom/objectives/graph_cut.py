"""The graph cut of Eq. 2 and Eq. 3."""

from torchfantom.inputs.scalars import as_number
from torchfantom.inputs.types import ArrayLike, Labels
from torchfantom.objectives.base import OverRows
from torchfantom.runtime.device import DeviceLike
from torchfantom.runtime.threads import own_threads
from torchfantom.similarity.source import Source
from torchfantom.terms.pairwise.factorised import pairwise_over
from torchfantom.terms.pairwise.row_totals import RowTotals
from torchfantom.terms.weighted_sum import WeightedSum


class GraphCut(OverRows):
    """Items like the whole collection but unlike each other: f(S) = Σ_i Σ_{j∈S} s_ij − redundancy · Σ_{i,j∈S} s_ij.

    This is the paper's Eq. 2. With `groups` it is Eq. 3: s_ij is multiplied by the number of groups that i and j share.
    Non-negative features under "cosine" or "dot" need no n × n matrix.

    Args:
        data: `[n, features]`; for `metric="precomputed"`, similarities `[n, n]`, dense or sparse.
        redundancy: the weight of the penalty. Up to 1, f is never negative; up to 1/2 it is monotone if s is symmetric.
        groups: in any form that `GroupLimits` takes.
        metric, neighbors, bandwidth, memory_budget, device: as for `FacilityLocation`.

    >>> GraphCut([[1.0], [2.0], [3.0]], metric="dot")([0, 1])
    9.0
    """

    @own_threads
    def __init__(
        self,
        data: ArrayLike,
        *,
        metric: str = "cosine",
        redundancy: float = 1.0,
        groups: Labels | None = None,
        neighbors: int | None = None,
        bandwidth: float | None = None,
        memory_budget: int | None = None,
        device: DeviceLike = None,
    ) -> None:
        redundancy = as_number(redundancy, "redundancy")
        source = Source(data, metric, bandwidth, memory_budget, device, groups=groups, neighbors=neighbors)
        matrix = source.among_items("GraphCut")
        penalty = pairwise_over(matrix)
        terms = [(1.0, RowTotals(penalty)), (redundancy, penalty)]
        is_monotone = matrix.symmetric and redundancy <= 0.5
        term = WeightedSum(terms, monotone=is_monotone, nonnegative=redundancy <= 1, budget=source.budget)
        super().__init__(term, source, redundancy=redundancy)
