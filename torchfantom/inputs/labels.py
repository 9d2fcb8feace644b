"""Group membership, from labels, lists of labels or a matrix."""

from collections.abc import Hashable, Iterable, Mapping, Set
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse as sp
import torch

from torchfantom.inputs.arrays import as_csr, is_pandas, is_sparse, to_numpy
from torchfantom.inputs.scalars import plain
from torchfantom.inputs.tables import column_names, is_table, to_list

_FORMS = "Pass one label per item, a list of labels per item, or an items x groups matrix of 0 and 1."


@dataclass(frozen=True)
class Groups:
    member: sp.csr_array  # [items, groups] of 1
    labels: list[Hashable]  # [groups]

    def of(self, items: np.ndarray) -> list[list[Hashable]]:
        """Each item's labels."""
        starts, codes = self.member.indptr, self.member.indices
        return [[self.labels[code] for code in codes[starts[item] : starts[item + 1]]] for item in items]


def as_groups(groups: Any, name: str = "groups") -> Groups:
    if isinstance(groups, Groups):
        return groups
    if is_table(groups):
        if column_names(groups) is not None:
            return _from_matrix(groups, name)
        groups = to_list(groups)
    if not is_sparse(groups) and (
        isinstance(groups, str | bytes | Mapping | Set)
        or not isinstance(groups, Iterable)
        or getattr(groups, "ndim", 1) == 0
    ):
        raise ValueError(f"{name} is a {type(groups).__name__}, which does not list the items in order. {_FORMS}")
    if getattr(groups, "ndim", 1) > 1:
        return _from_matrix(groups, name)
    if isinstance(groups, torch.Tensor) or is_sparse(groups):
        groups = to_numpy(groups, name)
    elif is_pandas(groups):
        # As objects, large ints beside a missing value are not rounded to floats.
        groups = np.asarray(groups if isinstance(groups.dtype, np.dtype) else groups.astype(object))
    if isinstance(groups, np.ndarray) and groups.dtype.kind in "biufUS" and not np.ma.is_masked(groups):
        return _from_array(np.asarray(groups))
    entries = groups.tolist() if isinstance(groups, np.ma.MaskedArray) else list(groups)
    return _from_matrix(entries, name) if is_matrix(entries) else from_entries(entries, name)


def as_label(value: Any) -> Any:
    """The Python value of a label. NumPy would turn a time in nanoseconds into an int, which no key matches."""
    if isinstance(value, np.datetime64 | np.timedelta64) and np.datetime_data(value.dtype)[0] == "ns":
        in_microseconds = value.astype(f"{value.dtype.char}8[us]")
        value = in_microseconds if in_microseconds == value else value
    return plain(value)


def _from_matrix(matrix: Any, name: str) -> Groups:
    try:
        member = as_csr(matrix, name, ("items", "groups"))
    except ValueError as error:
        raise ValueError(f"{error} {_FORMS}") from error
    if (member.data != 1).any():
        raise ValueError(f"{name} is 2-D but holds {member.data[member.data != 1][0]:g}, not only 0 and 1. {_FORMS}")
    names = column_names(matrix) if is_table(matrix) else getattr(matrix, "columns", None)
    return Groups(member, list(range(member.shape[1]) if names is None else names))


def _from_array(labels: np.ndarray) -> Groups:
    present = labels == labels  # NaN is missing
    names, codes = np.unique(labels[present], return_inverse=True)
    return _assemble(codes, present, names.tolist())


def from_entries(entries: list[Any], name: str) -> Groups:
    code_of: dict[Hashable, int] = {}
    codes, counts = [], []
    for item, entry in enumerate(map(as_label, entries)):
        several = isinstance(entry, Iterable) and not isinstance(entry, str | bytes)
        labels = [label for label in map(as_label, entry if several else [entry]) if not _is_missing(label)]
        if isinstance(entry, Set):  # a set of strings changes its order from one process to the next
            labels.sort(key=repr)
        try:
            own = {code_of.setdefault(label, len(code_of)) for label in labels}
        except TypeError as error:
            raise ValueError(f"{name}[{item}] is {entry!r}, not a label or a flat list of them. {_FORMS}") from error
        codes.extend(sorted(own))
        counts.append(len(own))
    return _assemble(np.array(codes, np.int64), np.array(counts, np.int64), list(code_of))


def _assemble(codes: np.ndarray, counts: np.ndarray, labels: list[Hashable]) -> Groups:
    starts = np.concatenate([[0], np.cumsum(counts)])
    member = sp.csr_array((np.ones(len(codes), np.float32), codes, starts), shape=(len(counts), len(labels)))
    return Groups(member, labels)


def _is_missing(label: Any) -> bool:
    return (
        label is None or type(label).__name__ in ("NAType", "NaTType") or (isinstance(label, float) and label != label)
    )


def is_matrix(entries: list[Any]) -> bool:
    """Whether nested lists spell a 0/1 matrix: they do unless they also make sense as lists of the labels 0 and 1."""
    if not entries or not all(isinstance(row, list | tuple) or getattr(row, "ndim", 0) == 1 for row in entries):
        return False
    if len({len(row) for row in entries}) > 1:
        return False
    rows = [[plain(value) for value in row] for row in entries]
    if not all(isinstance(value, int | float) and value in (0, 1) for row in rows for value in row):
        return False
    return any(isinstance(value, bool) for value in rows[0]) or any(row != sorted(set(row)) for row in rows)
