"""The arguments in which a batch's problems differ. Bad input names the problem's row."""

from typing import Any

import numpy as np

from torchfantom.inputs.arrays import to_numpy
from torchfantom.inputs.precision import float_type
from torchfantom.inputs.tables import column_names, is_table, to_list
from torchfantom.inputs.types import ArrayLike
from torchfantom.terms.driving import PADDING


class Differences:
    """All are on the host, and have been checked."""

    def __init__(
        self,
        n: int,
        knapsacks: int,
        items: ArrayLike | None,
        scores: ArrayLike | None,
        candidates: ArrayLike | None,
        budgets: ArrayLike | None,
    ) -> None:
        self.items = None if items is None else _as_items(items, n)  # [problems, items]
        width = n if self.items is None else self.items.shape[1]
        given = {
            "items": self.items,
            "scores": None if scores is None else _as_table(scores, "scores", width, np.nan),
            "candidates": None if candidates is None else _as_candidates(candidates, width),
            "budgets": None if budgets is None else _as_budgets(budgets, knapsacks),
        }
        self.count, self.width = _count(given), width
        self.budgets = given["budgets"]  # [problems, knapsacks]
        self.allowed = np.ones((self.count, width), bool) if self.items is None else self.items != PADDING
        if given["candidates"] is not None:
            self.allowed &= given["candidates"]
        self.scores = None if given["scores"] is None else _as_scores(given["scores"], self.allowed)

    def places(self, row: int) -> np.ndarray:
        """Where a problem's items are, among its padding."""
        return np.arange(self.width) if self.items is None else np.flatnonzero(self.items[row] != PADDING)


def _count(given: dict[str, np.ndarray | None]) -> int:
    counts = {name: len(table) for name, table in given.items() if table is not None}
    if not counts:
        raise ValueError("Nothing tells the problems apart. Pass items, scores, candidates or budgets.")
    if len(set(counts.values())) > 1:
        listed = ", ".join(f"{name} has {count}" for name, count in counts.items())
        raise ValueError(f"The numbers of rows differ: {listed}. Pass one row for each problem.")
    return max(counts.values())


def _padded(rows: list[np.ndarray], padding: float, width: int) -> np.ndarray:
    kinds = {np.dtype(np.int64) if row.dtype.kind == "u" else row.dtype for row in rows if len(row)}
    dtype = np.result_type(np.min_scalar_type(padding), *kinds)  # with uint64 it would be a float
    table = np.full((len(rows), max(map(len, rows), default=width)), padding, dtype)
    for number, row in enumerate(rows):
        table[number, : len(row)] = row
    return table


def _as_table(value: Any, name: str, width: int | None, padding: float) -> np.ndarray:
    """`[problems, items]`. A list or column of rows of different lengths is padded."""
    if is_table(value) and column_names(value) is None:
        value = to_list(value)
    is_column_of_rows = getattr(value, "ndim", None) == 1 and value.dtype == object
    if isinstance(value, list | tuple) or is_column_of_rows:
        rows = [to_numpy(row, f"{name}[{number}]") for number, row in enumerate(value)]
        value = _padded(rows, padding, width or 0) if all(row.ndim == 1 for row in rows) else value
    table = to_numpy(value, name)
    if table.ndim != 2 or width not in (None, table.shape[1]):
        raise ValueError(f"{name} has shape {table.shape}. Pass [problems, {'items' if width is None else width}].")
    return table


def _as_items(items: ArrayLike, n: int) -> np.ndarray:
    table = _as_table(items, "items", None, PADDING)
    if table.dtype.kind not in "iu" and table.size:
        raise ValueError(f"items holds values of type {table.dtype}. Pass indices, or else a mask as candidates.")
    if table.size and (table.min() < PADDING or table.max() >= n):
        row, place = np.argwhere((table < PADDING) | (table >= n))[0]
        raise ValueError(
            f"items has the index {table[row, place]} in row {row}, which is out of range for {n} items. "
            "Use 0 to n - 1, and -1 for padding."
        )
    ordered = table.astype(np.int32 if n < 2**31 else np.int64)  # narrow ints sort faster
    ordered.sort(1)
    repeated = (ordered[:, 1:] == ordered[:, :-1]) & (ordered[:, 1:] != PADDING)
    if repeated.any():
        row, place = np.argwhere(repeated)[0]
        raise ValueError(f"items has the index {ordered[row, place]} twice in row {row}. Replace one of them by -1.")
    return table.astype(np.int64, order="C")


def _as_candidates(candidates: ArrayLike, width: int) -> np.ndarray:
    table = _as_table(candidates, "candidates", width, False)
    if table.dtype != bool:
        raise ValueError(f"candidates holds values of type {table.dtype}. Pass a bool mask, or else indices as items.")
    return table


def _as_scores(table: np.ndarray, allowed: np.ndarray) -> np.ndarray:
    """The scores of padding and of other items that cannot be chosen may be anything."""
    scores: np.ndarray = table.astype(float_type(table, "scores"))
    scores[~allowed] = 0
    if not np.isfinite(scores).all():
        row = np.isfinite(scores).all(1).argmin()
        raise ValueError(f"scores has NaN, infinite or missing values in row {row}. Pass a number for each item.")
    return scores


def _as_budgets(budgets: ArrayLike, knapsacks: int) -> np.ndarray:
    table = to_numpy(budgets, "budgets").astype(np.float64)
    if not knapsacks:
        raise ValueError("budgets has no meaning, as constraints has no Knapsack. Add one, which gives the costs.")
    if table.shape[1:] != (knapsacks,) and (table.ndim, knapsacks) != (1, 1):
        raise ValueError(f"budgets has shape {table.shape}. Pass [problems, {knapsacks}], one for each Knapsack.")
    table = table.reshape(-1, knapsacks)
    for row in np.flatnonzero(~(np.isfinite(table) & (table >= 0)).all(1))[:1]:
        raise ValueError(f"budgets is {table[row].tolist()} in row {row}. Pass finite numbers of at least 0.")
    return table
