"""Frames and columns of polars and pyarrow. Neither library is imported."""

from typing import Any

import numpy as np

from torchfantom.inputs.precision import require_exact

_LIBRARIES = ("polars", "pyarrow")


def is_table(value: object) -> bool:
    """Whether this is a frame or a column of one of the two libraries."""
    return type(value).__module__.startswith(_LIBRARIES) and hasattr(value, "__len__")


def column_names(table: Any) -> list[str] | None:
    """A frame's column names, or `None` for a single column."""
    return getattr(table, "column_names", None) or getattr(table, "columns", None)


def to_list(column: Any) -> list[Any]:
    """A column's Python values, with `None` for the missing ones."""
    return column.to_pylist() if hasattr(column, "to_pylist") else column.to_list()


def from_table(table: Any, name: str) -> np.ndarray:
    """A frame as `[rows, columns]`, and a column as `[rows]`. A lone column of vectors stands for a matrix."""
    headings = column_names(table)
    if headings is None:
        return np.asarray(table)
    columns = [np.asarray(table[heading]) for heading in headings]
    if len(columns) == 1 and len(table) and np.ndim(columns[0][0]):
        return columns[0]
    if any(column.ndim > 1 for column in columns):
        raise ValueError(f"{name} has a column of vectors beside others. Pass that column alone.")
    if len({column.dtype for column in columns}) > 1:  # stacking will turn ints into floats
        for column in columns:
            if column.dtype.kind in "iu":
                require_exact(column, name)
    if any(column.dtype.kind not in "biufO" for column in columns):
        raise ValueError(f"{name} has columns that are not real numbers, such as dates. Convert them to floats.")
    return np.stack(columns, 1) if columns else np.empty((len(table), 0))
