"""The classes in y, which may be labels, lists of labels, or columns of 0 and 1."""

from collections.abc import Mapping
from typing import Any, TypeAlias

import numpy as np
import scipy.sparse as sp

from torchfantom.constraints.group_limits import GroupLimits, as_per_group, stray_keys
from torchfantom.inputs.labels import Groups, as_groups, is_matrix

PerClass: TypeAlias = int | Mapping[Any, int] | None


def classes_of(y: Any) -> Groups:
    """A single column is one label for each row, unless it is a frame's column of bools."""
    if getattr(y, "shape", ())[1:] == (1,) and not sp.issparse(y) and not _names_classes(y):
        y = np.asarray(y)[:, 0]
    return as_groups(y, "y")


def class_limits(y: Any, most: PerClass, fewest: PerClass) -> GroupLimits:
    classes = classes_of(y)
    for name, numbers in (("per_class", most), ("min_per_class", fewest)):  # so that errors have these names
        stray_keys(as_per_group(numbers, name).named, name, classes.labels)
    return GroupLimits(classes, most, at_least=0 if fewest is None else fewest)


def joined(earlier: Any, later: Any, *, has_classes: bool) -> Any:
    """The y of two batches as one array, in which every row keeps its classes."""
    batches = earlier, later
    if any(map(sp.issparse, batches)):
        blocks = [sp.csr_array(y) for y in batches]
        if blocks[0].shape[1:] != blocks[1].shape[1:]:
            raise ValueError(
                f"y has shape {blocks[1].shape}, unlike the earlier batches. Pass the same columns in all."
            )
        return sp.vstack(blocks, format="csr")
    first, second = map(_as_array, batches)
    if has_classes and not _line_up(batches, first, second):
        return _as_objects([labels for y in batches for labels in classes_of(y).of(np.arange(len(y)))])
    if first.shape[1:] != second.shape[1:]:
        return _as_objects([*first.tolist(), *second.tolist()])
    return np.concatenate([first, second], dtype=None if _is_text(first) == _is_text(second) else object)


def _line_up(batches: tuple[Any, Any], first: np.ndarray, second: np.ndarray) -> bool:
    """Whether the batches' classes survive stacking them as these arrays. Else each row has to list its own."""
    if any(map(_names_classes, batches)) or first.shape[1:] != second.shape[1:]:
        return False
    if first.shape[1:] in ((), (1,)):
        return True
    rows = np.concatenate([first, second])
    if any(getattr(y, "ndim", 1) == 2 for y in batches):
        return bool(np.isin(rows, (0, 1)).all())
    return is_matrix(rows.tolist())


def _as_array(y: Any) -> np.ndarray:
    """NumPy alone would refuse ragged lists, and turn numbers and NaN beside text into text."""
    if hasattr(y, "__array__"):
        y = np.asarray(y)
        if y.dtype != object or y.ndim > 1:
            return y
    entries = list(y)
    try:
        array = np.asarray(entries)
    except ValueError:
        return _as_objects(entries)
    return _as_objects(entries) if _is_text(array) and array.tolist() != entries else array


def _as_objects(entries: list[Any]) -> np.ndarray:
    return np.fromiter(entries, object, len(entries))


def _is_text(array: np.ndarray) -> bool:
    return array.dtype.kind in "US"


def _names_classes(y: Any) -> bool:
    """Whether it is a frame with a column for each class."""
    if not (hasattr(y, "columns") and getattr(y, "ndim", 2) == 2):
        return False
    values = np.asarray(y)
    return values.dtype == bool or (values.shape[1] > 1 and bool(np.isin(values, (0, 1)).all()))
