"""Limits on the number of items per group."""

from collections.abc import Hashable, Mapping
from contextlib import suppress
from typing import Any

import numpy as np
import torch

from torchfantom.constraints.base import Constraint
from torchfantom.inputs.labels import as_groups
from torchfantom.inputs.scalars import as_count, plain
from torchfantom.runtime.device import upload
from torchfantom.runtime.notices import warn
from torchfantom.runtime.threads import own_threads

_MOST = 2**31 - 1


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

    _argument = "groups"

    @own_threads()
    def __init__(self, groups: Any, limit: int | Mapping[Any, int], *, default: int | None = None) -> None:
        self._groups = as_groups(groups)
        labels = self._groups.labels
        self._default = None if default is None else as_count(default, "default")
        self._named: dict[Hashable, int | None] = {}
        if hasattr(limit, "items"):  # a mapping, or a pandas series
            for key, value in limit.items():
                self._named[plain(key)] = None if value is None else as_count(value, f"limit[{key!r}]")
            _check_keys(self._named, labels)
        elif default is not None:
            raise ValueError("default has no effect, as limit is one number for all groups. Pass a mapping as limit.")
        elif isinstance(limit, list | tuple) or getattr(limit, "ndim", 0) > 0:
            raise ValueError("limit is a sequence. Pass an int, or a mapping such as dict(zip(labels, limits)).")
        else:
            self._default = as_count(limit, "limit")
        limits = [self._named.get(label, self._default) for label in labels]
        self._limited = [group for group, most in enumerate(limits) if most is not None]
        self._limits = np.array([min(most, _MOST) for most in limits if most is not None], np.int32)  # [limited]
        member = self._groups.member
        self._member = member if len(self._limited) == len(labels) else member[:, self._limited]  # [items, limited]
        self._n = member.shape[0]

    def __repr__(self) -> str:
        return f"GroupLimits({self._n} items, {len(self._limits)} limited groups)"

    def _allows(self, chosen: torch.Tensor) -> torch.Tensor:
        entries = (upload(axis.astype(np.int64), chosen.device) for axis in self._member.tocoo().coords)
        item, group = (axis.expand(len(chosen), -1) for axis in entries)  # [lanes, memberships]
        limits = upload(self._limits, chosen.device)
        counts = limits.new_zeros(len(chosen), len(limits)).scatter_add_(1, group, chosen.gather(1, item).int())
        full = (counts >= limits).int()
        return full.new_zeros(chosen.shape).scatter_add_(1, item, full.gather(1, group)) == 0

    def _violation(self, items: np.ndarray, n: int, device: torch.device) -> str | None:
        counts = np.bincount(self._member[items].indices, minlength=len(self._limits))
        for group in np.flatnonzero(counts > self._limits)[:1]:
            label = self._groups.labels[self._limited[group]]
            return f"it has {counts[group]} items of the group {label!r}, whose limit is {self._limits[group]}"
        return None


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
    shown = ", ".join(map(repr, strays[:5])) + (", ..." if len(strays) > 5 else "")
    warn(f"limit has keys that match no label in groups, and so limit nothing: {shown}. Check their spelling.")


def _loosely(label: Hashable) -> Hashable:
    """A label without its letter case, spaces, or the difference between a number and its digits."""
    text = "".join((label.decode(errors="replace") if isinstance(label, bytes) else str(label)).split()).casefold()
    for number in (int, float):
        with suppress(ValueError):
            return number(text)
    return text
