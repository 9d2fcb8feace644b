"""Limits on the number of items per group."""

from collections.abc import Hashable, Iterable, Mapping
from contextlib import suppress
from typing import Any

import numpy as np
import torch.distributed as dist

from torchfantom.constraints.base import Constraint
from torchfantom.inputs.labels import Groups, as_groups, as_label
from torchfantom.inputs.scalars import as_count, as_flag
from torchfantom.inputs.types import Labels
from torchfantom.rules.counts.rule import Counts, PerGroup
from torchfantom.runtime.notices import warn
from torchfantom.runtime.threads import own_threads

_KEYS_SHOWN = 5


class GroupLimits(Constraint):
    """So many items from each group: at_least_G ≤ |S ∩ G| ≤ limit_G.

    Args:
        groups: one label per item; or a list or set of labels per item; or a matrix `[n, groups]` of bools or of 0 and
            1, whose labels are a frame's column names or else the column numbers. A missing label is in no group.
        limit: one int for all groups, or a mapping from label to int. `None` is unlimited.
        default: the limit of the groups that a mapping does not name. `None` is unlimited.
        at_least: one int for all groups, or a mapping from label to int. It is met even by items that gain nothing.
        strict: if false, a minimum above the number of the group's candidates falls to that number.

    >>> GroupLimits(["cat", "cat", "dog"], {"cat": 1}).addable([[True, False, False]]).tolist()
    [[False, False, True]]
    """

    _BUILT = (*Constraint._BUILT, "_groups", "_limits", "_minimums")
    _rule: Counts

    @own_threads
    def __init__(
        self,
        groups: Labels,
        limit: int | Mapping[Any, int] | None,
        *,
        default: int | None = None,
        at_least: int | Mapping[Any, int] = 0,
        strict: bool = True,
    ) -> None:
        strict = as_flag(strict, "strict")
        membership = as_groups(groups)
        limits = as_per_group(limit, "limit")
        minimums = as_per_group(at_least, "at_least")
        if default is not None:
            if not hasattr(limit, "items"):
                raise ValueError("default has no effect, as limit is the same for all groups. Pass a mapping as limit.")
            limits = limits._replace(default=as_count(default, "default"))
        if strays := stray_keys(limits.named, "limit", membership.labels):
            warn(f"limit has keys that match no label in groups, and so limit nothing: {strays}. Check their spelling.")
        wanted = minimums._replace(named={label: count for label, count in minimums.named.items() if count})
        if strays := stray_keys(wanted.named, "at_least", membership.labels):
            message = f"at_least cannot be met for labels that no item has: {strays}. Check their spelling."
            if strict and not (dist.is_available() and dist.is_initialized()):  # or another rank may have them
                raise ValueError(message)
            warn(message)
            membership = with_labels(membership, wanted.named)
        self._groups = membership
        self._limits = limits
        self._minimums = minimums
        self._rule = rule = Counts.of(membership, limits, minimums, is_strict=strict)
        for group in np.flatnonzero(rule.minimums > rule.limits)[:1]:
            raise ValueError(
                f"at_least is {rule.minimums[group]} for the group {rule.labels[group]!r}, which is above its limit "
                f"of {rule.limits[group]}. Lower at_least, or raise limit."
            )

    def _checked_arguments(self) -> dict[str, Any]:
        groups = self._groups.member.copy()
        groups.columns = self._groups.labels  # as a frame names its columns
        limits = {"limit": dict(self._limits.named), "default": self._limits.default, "strict": self._rule.is_strict}
        return limits | {"groups": groups, "at_least": dict(self._minimums.named) or self._minimums.default}


def groups_of(constraint: GroupLimits) -> Groups:
    return constraint._groups


def limits_of(constraint: GroupLimits) -> PerGroup:
    return constraint._limits


def minimums_of(constraint: GroupLimits) -> PerGroup:
    return constraint._minimums


def with_labels(groups: Groups, labels: Iterable[Hashable]) -> Groups:
    """With an empty group for each of these labels that it lacks."""
    all_labels = list(dict.fromkeys([*groups.labels, *labels]))
    member = groups.member.copy()
    member.resize(member.shape[0], len(all_labels))
    return Groups(member, all_labels)


def as_per_group(given: Any, name: str) -> PerGroup:
    """One count for all groups, or a mapping from label to count. `None` is no count."""

    def count(number: object, name: str) -> int | None:
        return None if number is None else as_count(number, name)

    if hasattr(given, "items"):  # a mapping, or a pandas series
        return PerGroup({as_label(key): count(number, f"{name}[{key!r}]") for key, number in given.items()}, None)
    if isinstance(given, list | tuple) or getattr(given, "ndim", 0) > 0:
        raise ValueError(f"{name} is a sequence. Pass an int, or a mapping such as dict(zip(labels, counts)).")
    return PerGroup({}, count(given, name))


def stray_keys(named: Mapping[Hashable, object], name: str, labels: list[Hashable]) -> str:
    """The keys that match no label, listed for a message. One that nearly does is an error."""
    known = set(labels)
    strays = [key for key in named if key not in known]
    if not strays:
        return ""
    unnamed = {_loosely(label): label for label in labels if label not in named}
    for key in strays:
        if _loosely(key) in unnamed:
            label = unnamed[_loosely(key)]
            raise ValueError(f"{name} has the key {key!r}, which matches no label but nearly {label!r}. Use {label!r}.")
    return ", ".join(map(repr, strays[:_KEYS_SHOWN])) + (", ..." if len(strays) > _KEYS_SHOWN else "")


def _loosely(label: Hashable) -> Hashable:
    """A label without its letter case, spaces, or the difference between a number and its digits."""
    text = "".join((label.decode(errors="replace") if isinstance(label, bytes) else str(label)).split()).casefold()
    for number in (int, float):
        with suppress(ValueError):
            return number(text)
    return text
