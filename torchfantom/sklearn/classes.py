"""The classes in y, which may be labels, lists of labels, or columns of 0 and 1."""

from typing import Any

import numpy as np
import scipy.sparse as sp

from torchfantom.inputs.labels import Groups, as_groups


def classes_of(y: Any) -> Groups:
    """A single column is one label for each row, unless it is a frame's column of bools."""
    if getattr(y, "shape", ())[1:] == (1,) and not sp.issparse(y) and not _names_classes(y):
        y = np.asarray(y)[:, 0]
    return as_groups(y, "y")


def joined(earlier: Any, later: Any, *, has_classes: bool) -> Any:
    """The y of two batches as one. Columns that name classes may differ between them, so each row lists its own."""
    if sp.issparse(earlier) or sp.issparse(later):
        return sp.vstack([sp.csr_array(earlier), sp.csr_array(later)], format="csr")
    return np.concatenate([_as_array(y) if has_classes else np.asarray(y) for y in (earlier, later)])


def _as_array(y: Any) -> np.ndarray:
    has_lists = isinstance(y, list | tuple) and any(isinstance(entry, list | tuple | set | frozenset) for entry in y)
    if not (has_lists or _names_classes(y)):
        return np.asarray(y)
    entries = classes_of(y).of(np.arange(len(y)))
    return np.fromiter(entries, object, len(entries))


def _names_classes(y: Any) -> bool:
    """Whether it is a frame with a column for each class."""
    if not (hasattr(y, "columns") and getattr(y, "ndim", 2) == 2):
        return False
    values = np.asarray(y)
    return values.dtype == bool or (values.shape[1] > 1 and bool(np.isin(values, (0, 1)).all()))
