"""What is kept of a stream: a bounded number of rows, each weighted by those that it stands for."""

import numpy as np

from torchfantom.algorithms.baselines import density_greedy, greedy
from torchfantom.constraints.cardinality import Cardinality
from torchfantom.constraints.knapsack import Knapsack
from torchfantom.objectives.base import Objective
from torchfantom.objectives.feature_based import FeatureBased
from torchfantom.objectives.log_determinant import LogDeterminant
from torchfantom.objectives.set_cover import SetCover
from torchfantom.sklearn.limits import eligible
from torchfantom.sklearn.rows import REPRESENTING, Rows, representatives, represented

_LEAST_KEPT, _KEPT_PER_CHOSEN = 1000, 4
_SELF_CONTAINED = FeatureBased, LogDeterminant, SetCover  # a set's value does not depend on the other rows


def require_streamable(objective: Objective) -> None:
    if not isinstance(objective, REPRESENTING + _SELF_CONTAINED):
        raise ValueError(
            f"objective makes a {type(objective).__name__}, whose value needs all the rows at once. For a stream, use "
            "FacilityLocation, Medoids, FeatureBased, SetCover or LogDeterminant."
        )


def condensed(rows: Rows, objective: Objective, chosen: np.ndarray, needed: np.ndarray, budget: float | None) -> Rows:
    """The `chosen` and the `needed` rows, the best that a few budgets buy, and then the best of the others."""
    room = max(_KEPT_PER_CHOSEN * len(chosen), _LEAST_KEPT if isinstance(objective, REPRESENTING) else 1)
    if objective.n <= room:
        return rows
    kept, candidates = np.union1d(chosen, needed), eligible(rows)
    if budget is not None:
        limits = Cardinality(room // 2), Knapsack(rows.costs, _KEPT_PER_CHOSEN * budget)
        kept = np.union1d(kept, density_greedy(objective, limits, candidates=candidates).indices.numpy(force=True))
    mask = np.isin(np.arange(objective.n), kept)
    best = greedy(objective, Cardinality(max(room, len(kept))), include=mask, candidates=candidates)
    kept = np.sort(best.indices.numpy(force=True))
    return rows.take(kept).standing_for(represented(representatives(objective, kept, rows), len(kept), rows))
