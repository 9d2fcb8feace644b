"""No near-copies."""

from typing import Any

from torchfantom.constraints.base import Constraint
from torchfantom.inputs.scalars import as_number
from torchfantom.inputs.types import ArrayLike
from torchfantom.rules.conflicts.rule import Conflicts
from torchfantom.runtime.notices import warn
from torchfantom.runtime.threads import own_threads
from torchfantom.similarity.distance_source import DistanceSource
from torchfantom.similarity.nearness import DistanceFunction
from torchfantom.similarity.source import Source

_UP_TO_ONE = ("cosine", "rbf", "jaccard")


class Distinct(Constraint):
    """No two chosen items have a similarity of `threshold` or more, or a `distance` of `threshold` or less.

    Only the chosen items' similarities are computed, in float64, so it needs no n × n matrix. Its p is not known, so
    `guarantee` is `None`.

    Args:
        data: `[n, features]`, dense or sparse; for "precomputed", similarities or distances `[n, n]`.
        threshold: a similarity above 0, or a distance in the data's own unit. Under the cosine, 1 rules out only exact
            copies.
        metric: as for `FacilityLocation`.
        distance: as for `Medoids`, in place of a metric.

    >>> Distinct([[1.0, 0.0], [1.0, 0.1], [0.0, 1.0]]).addable([[True, False, False]]).tolist()
    [[False, False, True]]
    >>> Distinct([[0], [500], [501]], 500, distance="euclidean").addable([[True, False, False]]).tolist()
    [[False, False, True]]
    """

    _BUILT = (*Constraint._BUILT, "_source")
    _rule: Conflicts
    _source: Source | DistanceSource

    @own_threads
    def __init__(
        self,
        data: ArrayLike,
        threshold: float = 0.95,
        *,
        metric: str = "cosine",
        distance: str | DistanceFunction | None = None,
    ) -> None:
        if distance is None:
            self._source = Source(data, metric, None, None, None, signed=True)
            self._rule = Conflicts(self._source.among_items("Distinct"), as_threshold(threshold, metric))
            return
        if not isinstance(metric, str) or metric != "cosine":
            raise ValueError(f"metric={metric!r} has no meaning beside distance. Leave out one of them.")
        threshold = as_number(threshold, "threshold")
        self._source = source = DistanceSource(data, distance, None, None, thresholded=True)
        matrix = source.matrix
        if matrix.n != matrix.width:
            raise ValueError(f"data is {matrix.n} x {matrix.width}, but Distinct compares items. Pass a square matrix.")
        self._rule = Conflicts(matrix, threshold, source.accuracy, calls_user=callable(distance))

    def _checked_arguments(self) -> dict[str, Any]:
        given = self._source.arguments()
        measure = "metric" if "metric" in given else "distance"
        return {"data": given["data"], "threshold": self._rule.threshold, measure: given[measure]}


def arguments_of(constraint: Distinct) -> dict[str, Any]:
    return constraint._checked_arguments()


def as_threshold(threshold: float, metric: str) -> float:
    """A similarity under this metric."""
    threshold = as_number(threshold, "threshold", positive=True)
    if threshold > 1 and metric in _UP_TO_ONE:
        raise ValueError(f"threshold is {threshold:g}, which metric={metric!r} never reaches. Pass at most 1.")
    if metric == "euclidean":
        warn(
            "metric='euclidean' is a similarity: the largest squared distance minus the squared distance. To keep "
            f"items more than {threshold:g} apart, use Distinct(data, {threshold:g}, distance='euclidean')."
        )
    return threshold
