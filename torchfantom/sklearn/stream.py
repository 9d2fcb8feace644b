"""A stream: the limits that hold so far, and the few rows that are kept, each weighted by those it stands for."""

from typing import Any

import numpy as np

from torchfantom.algorithms.baselines import density_greedy, greedy
from torchfantom.constraints.cardinality import Cardinality
from torchfantom.constraints.group_limits import as_per_group, stray_keys
from torchfantom.constraints.knapsack import Knapsack
from torchfantom.inputs.labels import Groups
from torchfantom.objectives.base import Objective
from torchfantom.objectives.feature_based import FeatureBased
from torchfantom.objectives.log_determinant import LogDeterminant
from torchfantom.objectives.set_cover import SetCover
from torchfantom.runtime.notices import warn
from torchfantom.sklearn.classes import PerClass, classes_of
from torchfantom.sklearn.rows import REPRESENTING, Rows, representatives, represented

_LEAST_KEPT = 1000  # rows
_KEPT_PER_CHOSEN = 4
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
    kept, candidates = np.union1d(chosen, needed), rows.eligible
    if budget is not None:
        limits = Cardinality(room // 2), Knapsack(rows.costs, _KEPT_PER_CHOSEN * budget)
        kept = np.union1d(kept, density_greedy(objective, limits, candidates=candidates).indices.numpy(force=True))
    mask = np.isin(np.arange(objective.n), kept)
    best = greedy(objective, Cardinality(max(room, len(kept))), include=mask, candidates=candidates)
    kept = np.sort(best.indices.numpy(force=True))
    return rows.take(kept).standing_for(represented(representatives(objective, kept, rows), len(kept), rows))


def so_far(limit: PerClass, at_least: PerClass, rows: Rows) -> tuple[PerClass, PerClass]:
    """The limits and minimums of a stream in which some classes may have come with few rows yet, or none."""
    groups = classes_of(rows.y)
    for name, numbers in (("per_class", limit), ("min_per_class", at_least)):
        if strays := stray_keys(as_per_group(numbers, name).named, name, groups.labels):
            warn(f"{name} names classes that no row so far has: {strays}. Check their spelling, unless more will come.")
    counts = groups.member[np.flatnonzero(rows.eligible)].sum(0).astype(int).tolist()
    wanted = _by_label(at_least, groups, "min_per_class")
    minimums = {
        label: min(wanted[label], count) for label, count in zip(groups.labels, counts, strict=True) if label in wanted
    }
    return None if limit is None else _by_label(limit, groups, "per_class"), minimums


def cheapest_of_each(at_least: PerClass, rows: Rows) -> np.ndarray:
    """The rows that meet the minimums at the least cost, which a class that comes later may make necessary."""
    if at_least is None or rows.costs is None:
        return rows.places[:0]
    groups, order = classes_of(rows.y), rows.costs.argsort(kind="stable")
    order = order[rows.eligible[order]]
    members, wanted = groups.member[order].T.tolil().rows, _by_label(at_least, groups, "min_per_class")
    firsts = [own[: wanted.get(label, 0)] for label, own in zip(groups.labels, members, strict=True)]
    return order[[place for own in firsts for place in own]]


def _by_label(numbers: PerClass, groups: Groups, name: str) -> dict[Any, int]:
    """For the classes that have a number."""
    given = as_per_group(numbers, name)
    counts = {label: given.named.get(label, given.default) for label in groups.labels}
    return {label: count for label, count in counts.items() if count is not None}
