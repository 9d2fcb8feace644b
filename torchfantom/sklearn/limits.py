"""From a selector's parameters to constraints."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from torchfantom.constraints.group_limits import stray_keys
from torchfantom.inputs.labels import Groups
from torchfantom.inputs.scalars import as_count, plain
from torchfantom.runtime.notices import warn
from torchfantom.sklearn.classes import classes_of
from torchfantom.sklearn.rows import Rows

PerClass = int | Mapping[Any, int] | None
_DEFAULT_SHARE = 0.1
_DIGITS = 9  # to which a fraction of the rows is rounded before it is rounded up, so that 0.07 of 100 is 7


def is_fraction(size: object) -> bool:
    return isinstance(share := plain(size), float) and 0 < share < 1


def size_of(size: Any, rows: int) -> int:
    if is_fraction(size):
        return math.ceil(round(plain(size) * rows, _DIGITS))
    if isinstance(plain(size), float) and not plain(size).is_integer():
        raise ValueError(f"size is {size}. Pass a number of rows, or a fraction of them between 0 and 1.")
    return as_count(size, "size")


def default_size(rows: Rows) -> int:
    """A tenth of the rows. Whole numbers as weights count as repeats, as they do throughout scikit-learn."""
    if rows.weights is None or (rows.weights % 1).any():
        return size_of(_DEFAULT_SHARE, len(rows.places))
    return size_of(_DEFAULT_SHARE, int(rows.weights.sum()))


def so_far(limit: PerClass, at_least: PerClass, rows: Rows) -> tuple[PerClass, PerClass]:
    """The limits and minimums of a stream in which some classes may have come with few rows yet, or none."""
    groups = classes_of(rows.y)
    for name, numbers in (("per_class", limit), ("min_per_class", at_least)):
        if hasattr(numbers, "items") and (strays := stray_keys(_named(numbers), name, groups.labels)):
            warn(f"{name} names classes that no row so far has: {strays}. Check their spelling, unless more will come.")
    counts = groups.member[np.flatnonzero(eligible(rows))].sum(0).astype(int).tolist()
    wanted = _by_label(at_least or 0, groups, "min_per_class")
    minimums = {
        label: min(wanted[label], count) for label, count in zip(groups.labels, counts, strict=True) if label in wanted
    }
    return None if limit is None else _by_label(limit, groups, "per_class"), minimums


def cheapest_of_each(at_least: PerClass, rows: Rows) -> np.ndarray:
    """The rows that meet the minimums at the least cost, which a class that comes later may make necessary."""
    if at_least is None or rows.costs is None:
        return rows.places[:0]
    groups, order = classes_of(rows.y), rows.costs.argsort(kind="stable")
    order = order[eligible(rows)[order]]
    members, wanted = groups.member[order].T.tolil().rows, _by_label(at_least, groups, "min_per_class")
    firsts = [own[: wanted.get(label, 0)] for label, own in zip(groups.labels, members, strict=True)]
    return order[[place for own in firsts for place in own]]


def eligible(rows: Rows) -> np.ndarray:
    """Bool `[rows]`: a row of weight 0 is as good as absent."""
    return np.ones(len(rows.places), bool) if rows.weights is None else rows.weights > 0


def _by_label(numbers: Any, groups: Groups, name: str) -> dict[Any, int]:
    if not hasattr(numbers, "items"):
        return dict.fromkeys(groups.labels, as_count(numbers, name))
    named = _named(numbers)
    return {label: named[label] for label in groups.labels if named.get(label) is not None}


def _named(numbers: Any) -> dict[Any, Any]:
    return {plain(label): number for label, number in numbers.items()}
