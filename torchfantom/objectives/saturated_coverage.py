"""Coverage that stops counting once a target has had enough."""

from torchfantom.inputs.scalars import as_number
from torchfantom.inputs.types import ArrayLike
from torchfantom.objectives.base import OverRows
from torchfantom.runtime.device import DeviceLike
from torchfantom.runtime.threads import own_threads
from torchfantom.similarity.source import Source
from torchfantom.terms.saturated_coverage import Saturated


class SaturatedCoverage(OverRows):
    """Each target counts similarity up to a share of its total: f(S) = Σ_i min(Σ_{j∈S} s_ij, saturation · Σ_j s_ij).

    Args:
        data: `[n, features]`; for `metric="precomputed"`, similarities `[n, targets]`, dense or sparse.
        saturation: the share of a target's similarity to all items at which it is satisfied.
        metric, neighbors, bandwidth, memory_budget, device: as for `FacilityLocation`.

    >>> SaturatedCoverage([[1.0, 0.0], [1.0, 0.0]], saturation=0.25)([0])
    1.0
    """

    @own_threads
    def __init__(
        self,
        data: ArrayLike,
        *,
        metric: str = "cosine",
        saturation: float = 0.1,
        neighbors: int | None = None,
        bandwidth: float | None = None,
        memory_budget: int | None = None,
        device: DeviceLike = None,
    ) -> None:
        share = min(as_number(saturation, "saturation"), 1)
        source = Source(data, metric, bandwidth, memory_budget, device, share=share, neighbors=neighbors)
        super().__init__(Saturated(source.to_targets(), share, source.budget), source, saturation=share)
