"""k-medoids, or the p-median problem."""

from collections.abc import Callable

import torch

from torchfantom.inputs.types import ArrayLike, Items
from torchfantom.objectives.base import OverRows, as_representatives
from torchfantom.runtime.device import DeviceLike
from torchfantom.runtime.threads import own_threads
from torchfantom.similarity.distance_source import DistanceSource
from torchfantom.terms.coverage.medoids import MedoidCost


class Medoids(OverRows):
    """Every target should be near a chosen item: f(S) = −Σ_i w_i min_{j∈S} d_ij, the cost with its sign turned.

    It works on the distances themselves, so a far outlier costs no precision. For the empty set, every distance counts
    as a finite number that none exceeds, and solvers choose an item whenever one is allowed. A given distance of
    infinity, or a huge one such as 1e20, means unreachable, and counts as about 1e9 times the largest real one.

    Args:
        data: `[n, features]`, dense or sparse; for `distance="precomputed"`, dense distances `[n, targets]`.
        distance: "euclidean", "sqeuclidean", "manhattan", "cosine", "jaccard" (of the non-zero features),
            "precomputed", or a function from two tensors of rows, of items and of targets, to `[items, targets]`.
        neighbors: keep only this many nearest items for each target. All others count as near as the next one, so
            the cost is understated for targets that have none of theirs chosen, and its proven floor still holds.
        targets, weights, memory_budget, device: as for `FacilityLocation`.

    >>> Medoids([[0.0], [1.0], [9.0]])([1])
    -9.0
    """

    _source: DistanceSource

    @own_threads
    def __init__(
        self,
        data: ArrayLike,
        *,
        distance: str | Callable[[torch.Tensor, torch.Tensor], ArrayLike] = "euclidean",
        targets: ArrayLike | None = None,
        weights: ArrayLike | None = None,
        neighbors: int | None = None,
        memory_budget: int | None = None,
        device: DeviceLike = None,
    ) -> None:
        source = DistanceSource(
            data, distance, memory_budget, device, targets=targets, weights=weights, neighbors=neighbors
        )
        matrix = source.to_targets()
        cost = MedoidCost(matrix, source.weights, source.budget, source.accuracy, source.neighbors, source.unreachable)
        super().__init__(cost, source)

    @own_threads
    def assign(self, indices: Items) -> torch.Tensor:
        """`[targets]` int64: for each target, the nearest item of `indices`. Ties go to the item listed first.

        >>> Medoids([[0.0], [1.0], [9.0]]).assign([2, 0]).tolist()
        [0, 0, 2]
        """
        return self._source.matrix.most_similar(as_representatives(indices, self.n))
