"""Limits on the number of items per group."""

from collections.abc import Hashable, Mapping
from contextlib import suppress
from typing import Any

from torchfantom.constraints.base import Constraint
from torchfantom.inputs.labels import as_groups
from torchfantom.inputs.scalars import as_count, plain
from torchfantom.inputs.types import Labels
from torchfantom.rules.kinds import Quotas
from torchfantom.runtime.notices import warn
from torchfantom.runtime.threads import own_threads

_KEYS_SHOWN = 5


class GroupLimits(Constraint):
    """At most so many items from each group: |S ∩ G| ≤ limit_G.

    Args:
        groups: one label per item; or a list or set of labels per item; or a matrix `[n, groups]` of bools or of 0 and
            1, whose labels are a frame's column names or else the column numbers. A missing label is in no group.
        limit: one int for all groups, or a mapping from label to int.
        default: the limit of the groups that a mapping does not name. `None` is unlimited.

    >>> GroupLimits(["cat", "cat", "dog"], {"cat": 1}).addable([[True, False, False]]).tolist()
    [[False, False, True]]
    """

    _rule: Quotas

    @own_threads()
    def __init__(self, groups: Labels, limit: int | Mapping[Any, int], *, default: int | None = None) -> None:
        membership = as_groups(groups)
        default = None if default is None else as_count(default, "default")
        named: dict[Hashable, int | None] = {}
        if hasattr(limit, "items"):  # a mapping, or a pandas series
            for key, value in limit.items():
                named[plain(key)] = None if value is None else as_count(value, f"limit[{key!r}]")
            _check_keys(named, membership.labels)
        elif default is not None:
            raise ValueError("default has no effect, as limit is one number for all groups. Pass a mapping as limit.")
        elif isinstance(limit, list | tuple) or getattr(limit, "ndim", 0) > 0:
            raise ValueError("limit is a sequence. Pass an int, or a mapping such as dict(zip(labels, limits)).")
        else:
            default = as_count(limit, "limit")
        self._rule = Quotas(membership, named, default)

    def __repr__(self) -> str:
        return f"GroupLimits({self._rule.n} items, {len(self._rule.limits)} limited groups)"


def _check_keys(named: Mapping[Hashable, int | None], labels: list[Hashable]) -> None:
    known = set(labels)
    strays = [key for key in named if key not in known]
    if not strays:
        return
    unnamed = {_loosely(label): label for label in labels if label not in named}
    for key in strays:
        if _loosely(key) in unnamed:
            label = unnamed[_loosely(key)]
            raise ValueError(f"limit has the key {key!r}, which matches no label but nearly {label!r}. Use {label!r}.")
    shown = ", ".join(map(repr, strays[:_KEYS_SHOWN])) + (", ..." if len(strays) > _KEYS_SHOWN else "")
    warn(f"limit has keys that match no label in groups, and so limit nothing: {shown}. Check their spelling.")


def _loosely(label: Hashable) -> Hashable:
    """A label without its letter case, spaces, or the difference between a number and its digits."""
    text = "".join((label.decode(errors="replace") if isinstance(label, bytes) else str(label)).split()).casefold()
    for number in (int, float):
        with suppress(ValueError):
            return number(text)
    return text
