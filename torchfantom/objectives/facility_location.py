"""Facility location, with the paper's redundancy penalty (Eq. 4)."""

import torch

from torchfantom.inputs.items import as_items
from torchfantom.inputs.scalars import as_number
from torchfantom.inputs.types import ArrayLike, Items
from torchfantom.objectives.base import Builtin
from torchfantom.objectives.recipe import Recipe
from torchfantom.runtime.device import DeviceLike, upload
from torchfantom.runtime.threads import own_threads
from torchfantom.similarity.source import Source
from torchfantom.terms.contract import Term
from torchfantom.terms.coverage import Coverage
from torchfantom.terms.pairwise import pairwise_over
from torchfantom.terms.weighted_sum import WeightedSum

_PRODUCT_ROUNDING = 1e-12  # so that n · (1 / n) counts as 1


class FacilityLocation(Builtin):
    """Every target should have a chosen item like it: f(S) = Σ_i w_i max_{j∈S} s_ij − redundancy · Σ_{i,j∈S} s_ij.

    Args:
        data: `[n, features]`, or for `metric="precomputed"` similarities `[n, targets]`. Dense or sparse.
        metric: "cosine", "dot", "rbf", "euclidean" or "precomputed". Negative similarities count as zero.
        redundancy: the weight of the penalty on similar chosen items. The paper's Eq. 4 has 1 / n.
        targets: `[targets, features]`, the points to represent. By default `data`.
        weights: `[targets]`, how much each target counts.
        neighbors: keep only this many most similar items for each target.
        bandwidth: σ of `metric="rbf"`. By default a seeded estimate of the median distance.
        memory_budget: bytes for the stored similarity, and again for a solver's lanes. By default a tenth of the free
            memory. Rows that do not fit are computed on demand.
        device: where to compute. By default a tensor's own device, else CUDA if there is one.

    >>> f = FacilityLocation([[1.0, 0.0], [2.0, 0.0], [0.0, 1.0]])
    >>> f([0]), f([0, 2])
    (2.0, 3.0)
    """

    @own_threads()
    def __init__(
        self,
        data: ArrayLike,
        *,
        metric: str = "cosine",
        redundancy: float = 0.0,
        targets: ArrayLike | None = None,
        weights: ArrayLike | None = None,
        neighbors: int | None = None,
        bandwidth: float | None = None,
        memory_budget: int | None = None,
        device: DeviceLike = None,
    ) -> None:
        redundancy = as_number(redundancy, "redundancy")
        source = Source(
            data, metric, bandwidth, memory_budget, device, targets=targets, weights=weights, neighbors=neighbors
        )
        own_targets = targets is None and redundancy > 0
        matrix = source.among_items("redundancy") if own_targets else source.to_targets()
        self._coverage = Coverage(matrix, source.weights, source.budget)
        self._recipe = Recipe(source, redundancy, None)
        terms: list[tuple[float, Term]] = [(1.0, self._coverage)]
        if redundancy:
            terms.append((redundancy, pairwise_over(matrix if own_targets else source.among_items("redundancy"))))
        total = WeightedSum(terms)
        if own_targets:  # a chosen item's n penalties are each at most its own coverage
            lightest = 1.0 if source.weights is None or not total.n else float(source.weights.min())
            total.nonnegative = redundancy * total.n <= lightest * (1 + _PRODUCT_ROUNDING)
        super().__init__(total)

    def __recipe__(self) -> Recipe:
        return self._recipe

    @own_threads()
    def assign(self, indices: Items) -> torch.Tensor:
        """`[targets]` int64: for each target, the item of `indices` that is most similar to it.

        The similarity is the full one, also with `neighbors`. Ties go to the item listed first, so a target that is
        similar to none goes to the first. The counts
        `assign(indices).bincount(minlength=n)[indices]` are the weights for training on a coreset.

        >>> FacilityLocation([[1.0, 0.0], [2.0, 0.1], [0.0, 1.0]]).assign([2, 0]).tolist()
        [0, 0, 2]
        """
        items = upload(as_items(indices, "indices", self.n), self.device)
        source = self._recipe.source
        matrix = self._coverage.matrix if source.neighbors is None else source.in_full()
        if not len(items):
            raise ValueError("indices is empty, so nothing can represent the targets. Pass at least one item.")
        best, assigned = matrix.new_state(1)[0], items[:1].repeat(matrix.width)
        for chunk, block in matrix.blocks(items):
            similarity, position = block.max(0)  # the first of equal maxima, on every device
            assigned = torch.where(similarity > best, items[chunk][position], assigned)
            best = torch.maximum(best, similarity)
        return assigned
