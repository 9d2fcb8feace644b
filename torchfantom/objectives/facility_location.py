"""Facility location, with the paper's redundancy penalty (Eq. 4)."""

import torch

from torchfantom.inputs.scalars import as_number
from torchfantom.inputs.types import ArrayLike, Items, Labels
from torchfantom.objectives.base import OverRows, as_representatives
from torchfantom.runtime.device import DeviceLike
from torchfantom.runtime.threads import own_threads
from torchfantom.similarity import focus
from torchfantom.similarity.source import Source
from torchfantom.terms.contract import Term
from torchfantom.terms.coverage.term import Coverage
from torchfantom.terms.pairwise.factorised import pairwise_over
from torchfantom.terms.weighted_sum import WeightedSum

_PRODUCT_ROUNDING = 1e-12  # so that n · (1 / n) counts as 1


class FacilityLocation(OverRows):
    """Every target should have a chosen item like it: f(S) = Σ_i w_i max_{j∈S} s_ij − redundancy · Σ_{i,j∈S} s_ij.

    With `query` Q and `known` K, the first sum is Σ_i w_i (min(max_{j∈S} s_ij, max_{q∈Q} s_iq) − max_{k∈K} s_ik)₊.

    Args:
        data: `[n, features]`, or for `metric="precomputed"` similarities `[n, targets]`. Dense or sparse.
        metric: "cosine", "dot", "rbf", "euclidean", "jaccard" or "precomputed". Negative similarities count as zero.
        redundancy: the weight of the penalty on similar chosen items. The paper's Eq. 4 has 1 / n.
        targets: `[targets, features]`, the points to represent. By default `data`.
        weights: `[targets]`, how much each target counts.
        groups: one label per item. An item then represents, and is redundant with, only the items of its own label,
            and no other similarity is computed.
        query: rows like those of `data`. A target counts only up to its similarity to the most similar of them.
        known: rows like those of `data`. A target counts only beyond its similarity to the most similar of them.
        neighbors: keep only this many most similar items for each target.
        bandwidth: σ of `metric="rbf"`. By default a seeded estimate of the median distance.
        memory_budget: bytes for the stored similarity, and again for a solver's lanes. By default a tenth of the free
            memory. Rows that do not fit are computed on demand.
        device: where to compute. By default a tensor's own device, else CUDA if there is one.

    >>> f = FacilityLocation([[1.0, 0.0], [2.0, 0.0], [0.0, 1.0]])
    >>> f([0]), f([0, 2])
    (2.0, 3.0)
    """

    _source: Source

    @own_threads
    def __init__(
        self,
        data: ArrayLike,
        *,
        metric: str = "cosine",
        redundancy: float = 0.0,
        targets: ArrayLike | None = None,
        weights: ArrayLike | None = None,
        groups: Labels | None = None,
        query: ArrayLike | None = None,
        known: ArrayLike | None = None,
        neighbors: int | None = None,
        bandwidth: float | None = None,
        memory_budget: int | None = None,
        device: DeviceLike = None,
    ) -> None:
        redundancy = as_number(redundancy, "redundancy")
        source = Source(
            data,
            metric,
            bandwidth,
            memory_budget,
            device,
            targets=targets,
            weights=weights,
            groups=groups,
            query=query,
            known=known,
            neighbors=neighbors,
        )
        own_targets = targets is None and redundancy > 0 and not focus.narrows(source)
        matrix, counts = (source.among_items("redundancy"), source.weights) if own_targets else focus.to_targets(source)
        terms: list[tuple[float, Term]] = [(1.0, Coverage(matrix, counts, source.budget, source.neighbors))]
        if redundancy:
            terms.append((redundancy, pairwise_over(matrix if own_targets else focus.among_items(source))))
        is_nonnegative = False
        if own_targets:  # a chosen item's n penalties are each at most its own coverage
            lightest = 1.0 if source.weights is None or not source.n else float(source.weights.min())
            is_nonnegative = redundancy * source.n <= lightest * (1 + _PRODUCT_ROUNDING)
        super().__init__(WeightedSum(terms, nonnegative=is_nonnegative), source, redundancy=redundancy)

    @own_threads
    def assign(self, indices: Items) -> torch.Tensor:
        """`[targets]` int64: for each target, the item of `indices` that is most similar to it.

        The similarity is the full one, also with `neighbors`, `query` or `known`. Ties go to the item listed first, so
        a target that is similar to none, or whose group has none, goes to the first. The counts
        `assign(indices).bincount(minlength=n)[indices]` are the weights for training on a coreset.

        >>> FacilityLocation([[1.0, 0.0], [2.0, 0.1], [0.0, 1.0]]).assign([2, 0]).tolist()
        [0, 0, 2]
        """
        return focus.in_full(self._source).most_similar(as_representatives(indices, self.n))
