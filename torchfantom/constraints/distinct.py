"""No near-copies."""

from typing import Any

from torchfantom.constraints.base import Constraint
from torchfantom.inputs.scalars import as_number
from torchfantom.inputs.types import ArrayLike
from torchfantom.rules.conflicts.rule import Conflicts
from torchfantom.runtime.threads import own_threads
from torchfantom.similarity.source import Source

_UP_TO_ONE = ("cosine", "rbf")


class Distinct(Constraint):
    """No two chosen items have a similarity of `threshold` or more.

    Only the chosen items' similarities are computed, in float64, so it needs no n × n matrix. Its p is not known, so
    `guarantee` is `None`.

    Args:
        data: `[n, features]`; for `metric="precomputed"`, similarities `[n, n]`. Dense or sparse.
        threshold: above 0. Under the cosine, 1 rules out only exact copies.
        metric: as for `FacilityLocation`.

    >>> Distinct([[1.0, 0.0], [1.0, 0.1], [0.0, 1.0]]).addable([[True, False, False]]).tolist()
    [[False, False, True]]
    """

    _BUILT = (*Constraint._BUILT, "_source")
    _rule: Conflicts

    @own_threads
    def __init__(self, data: ArrayLike, threshold: float = 0.95, *, metric: str = "cosine") -> None:
        threshold = as_number(threshold, "threshold", positive=True)
        self._source = source = Source(data, metric, None, None, None, signed=True)
        if threshold > 1 and metric in _UP_TO_ONE:
            raise ValueError(f"threshold is {threshold:g}, which metric={metric!r} never reaches. Pass at most 1.")
        self._rule = Conflicts(source.among_items("Distinct"), threshold)

    def _checked_arguments(self) -> dict[str, Any]:
        return {"data": self._source.data.as_given(), "threshold": self._rule.threshold, "metric": self._source.metric}
