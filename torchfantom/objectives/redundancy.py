"""The penalty on similar chosen items, by itself."""

from torchfantom.inputs.types import ArrayLike
from torchfantom.objectives.base import OverRows
from torchfantom.runtime.device import DeviceLike
from torchfantom.runtime.threads import own_threads
from torchfantom.similarity.source import Source
from torchfantom.terms.pairwise.factorised import pairwise_over


class Redundancy(OverRows):
    """Chosen items should be unlike each other: f(S) = −Σ_{i,j∈S} s_ij.

    No item gains anything, so ask for a size with `at_least`. Beside a `Modular`, that is max-sum diversification.

    Args:
        data: `[n, features]`; for `metric="precomputed"`, similarities `[n, n]`. Dense or sparse.
        metric, bandwidth, memory_budget, device: as for `FacilityLocation`. Negative similarities count as zero.

    >>> Redundancy([[1.0, 0.0], [2.0, 0.0], [0.0, 1.0]])([0, 1])
    -4.0
    """

    @own_threads
    def __init__(
        self,
        data: ArrayLike,
        *,
        metric: str = "cosine",
        bandwidth: float | None = None,
        memory_budget: int | None = None,
        device: DeviceLike = None,
    ) -> None:
        source = Source(data, metric, bandwidth, memory_budget, device)
        super().__init__(pairwise_over(source.among_items("Redundancy"), source.budget), source)
