"""The graph cut of Eq. 2 and Eq. 3."""

from typing import Any

import numpy as np

from torchfantom.inputs.labels import as_groups
from torchfantom.inputs.scalars import as_number
from torchfantom.inputs.types import ArrayLike, Labels
from torchfantom.matrices.shared_groups import SharedGroups
from torchfantom.objectives.base import Builtin, Objective
from torchfantom.objectives.recipe import Recipe
from torchfantom.runtime.device import DeviceLike, is_placed
from torchfantom.runtime.threads import own_threads
from torchfantom.similarity.source import Source
from torchfantom.terms.pairwise.factorised import pairwise_over
from torchfantom.terms.pairwise.row_totals import RowTotals
from torchfantom.terms.weighted_sum import WeightedSum


class GraphCut(Builtin):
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

    _BUILT = (*Builtin._BUILT, "_source", "_recipe")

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
        source = Source(data, metric, bandwidth, memory_budget, device, neighbors=neighbors)
        membership = None if groups is None else as_groups(groups)
        shared = None
        if membership is not None:
            if (length := membership.member.shape[0]) != source.n:
                raise ValueError(f"groups has length {length}, but data has {source.n} items. Pass one entry for each.")
            shared = SharedGroups(membership.member, source.device)
        matrix = source.among_items("GraphCut", shared)
        penalty = pairwise_over(matrix)
        terms = [(1.0, RowTotals(penalty)), (redundancy, penalty)]
        is_monotone = matrix.symmetric and redundancy <= 0.5
        super().__init__(
            WeightedSum(terms, monotone=is_monotone, nonnegative=redundancy <= 1, budget=source.budget),
            is_placed(device, data),
        )
        self._source = source
        self._recipe = Recipe(source, redundancy, membership)

    def _checked_arguments(self) -> dict[str, Any]:
        source, redundancy, groups, _ = self._recipe
        member = None if groups is None else groups.member
        return source.arguments() | {"redundancy": redundancy, "groups": member, "neighbors": source.neighbors}

    def _restricted(self, rows: np.ndarray) -> Objective:
        source, redundancy, groups, _ = self._recipe
        member = None if groups is None else groups.member[rows]
        return GraphCut(**source.only(rows), redundancy=redundancy, groups=member, neighbors=source.neighbors)
