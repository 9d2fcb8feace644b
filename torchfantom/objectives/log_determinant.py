"""Diversity as the volume that the chosen items span."""

from torchfantom.inputs.scalars import as_number
from torchfantom.inputs.types import ArrayLike
from torchfantom.objectives.base import OverRows
from torchfantom.runtime.device import DeviceLike
from torchfantom.runtime.threads import own_threads
from torchfantom.similarity.definite import require_semidefinite
from torchfantom.similarity.source import Source
from torchfantom.terms.logdet.term import LogDet


class LogDeterminant(OverRows):
    """A set whose items point in different directions: f(S) = log det(s_SS + ridge · I).

    Similarities keep their signs. Only the chosen items' rows are computed, and a lane holds |S| × candidates numbers.

    Args:
        data: `[n, features]`; for `metric="precomputed"`, a positive semi-definite `[n, n]`.
        metric: "cosine", "dot", "rbf", "jaccard" or "precomputed". "euclidean" is not positive semi-definite.
        ridge: added to the diagonal. From 1 up, f is monotone and never negative.
        bandwidth, memory_budget, device: as for `FacilityLocation`.

    >>> round(LogDeterminant([[1.0, 0.0], [0.0, 1.0]])([0, 1]), 4)
    1.3863
    """

    @own_threads
    def __init__(
        self,
        data: ArrayLike,
        *,
        metric: str = "cosine",
        ridge: float = 1.0,
        bandwidth: float | None = None,
        memory_budget: int | None = None,
        device: DeviceLike = None,
    ) -> None:
        ridge = as_number(ridge, "ridge")
        if isinstance(metric, str) and metric == "euclidean":
            raise ValueError("metric='euclidean' is not positive semi-definite, as LogDeterminant needs. Use 'rbf'.")
        source = Source(data, metric, bandwidth, memory_budget, device, signed=True)
        kernel = source.among_items("LogDeterminant")
        slack = require_semidefinite(kernel) if metric == "precomputed" else None
        super().__init__(LogDet(kernel, ridge, source.dtype, slack, source.budget), source, ridge=ridge)
