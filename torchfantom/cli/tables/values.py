"""A table's column as texts, categories, costs or vectors."""

import re
import unicodedata
from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from typing import Any

import numpy as np

from torchfantom.cli.tables.table import MAX_CELL_LETTERS, TOO_LONG, Table, as_text, quoted
from torchfantom.runtime.notices import warn

_NO_CATEGORY = "(empty)"
_NOT_TEXT = re.compile("[\0\ufeff\ud800-\udfff]")
_WHOLE_FLOAT = re.compile(r"(-?\d+)\.0")
_UNGROUPED = r"\d*([{mark}]\d*)?([eE][-+]?\d+)?"
_GROUPED = r"[1-9]\d?\d?([{group} '’]\d\d\d)+([{mark}]\d*)?"
_NUMBER = rf"\+?(?=\D?\d)({_UNGROUPED}|{_GROUPED})"
_THOUSANDS = {".": ",", ",": "."}  # by decimal mark
_NOTATIONS = {mark: re.compile(_NUMBER.format(mark=mark, group=group)) for mark, group in _THOUSANDS.items()}
_TENS_OR_HUNDREDS = re.compile(r"[1-9]\d\d?")
_BRACKETS = "[](){} \t\n"
_DECIMAL_COMMAS = re.compile(r"\d,\d+([eE][-+]?\d+)?(\s*;|\s)\s*-?\d")


def one_line(text: str) -> str:
    """The same for all ways of saving accents, spaces and line breaks."""
    return " ".join(unicodedata.normalize("NFC", _NOT_TEXT.sub("", text)).split())


def texts(table: Table, name: str) -> list[str]:
    found = _strings(table, name)
    if not any(found):
        raise ValueError(f"{table.path}: column {name!r} is empty in every row. Give another column as --text.")
    return found


def categories(table: Table, name: str) -> tuple[np.ndarray, list[str]]:
    """Each row's position in the list of categories, and that list. Each has its commonest spelling."""
    cells = [whole[1] if (whole := _WHOLE_FLOAT.fullmatch(cell)) else cell for cell in _strings(table, name)]
    spellings: dict[str, list[str]] = {}
    for cell, _ in Counter(cells).most_common():
        spellings.setdefault(unicodedata.normalize("NFKC", cell).casefold(), []).append(cell)
    if mixed := next((same for same in spellings.values() if len(same) > 1), None):
        warn(
            f"{table.path}: categories that differ only in letter case count as one, such as {quoted(mixed[0])} and "
            f"{quoted(mixed[1])}. Rename them if they are not the same."
        )
    ordered = [spellings[key] for key in sorted(spellings)]
    position_of = {cell: position for position, same in enumerate(ordered) for cell in same}
    return np.array([position_of[cell] for cell in cells]), [same[0] or _NO_CATEGORY for same in ordered]


def costs(table: Table, name: str) -> np.ndarray:
    """With a decimal point or a decimal comma, whichever fits the whole column."""
    cells = [unicodedata.normalize("NFKC", cell) for cell in _strings(table, name)]
    point = np.array([_number(cell, ".") for cell in cells])
    comma = np.array([_number(cell, ",") for cell in cells])
    if np.isfinite(point).all() and np.isfinite(comma).all() and (point != comma).any():
        return _likelier_costs(table, name, cells, point, comma)
    best = max(point, comma, key=lambda reading: np.isfinite(reading).sum())
    for row in np.flatnonzero(~np.isfinite(best))[:1]:
        remedy = "Give each row a number of 0 or more, with no unit, and one kind of decimal mark"
        raise table.error(row, name, f"holds {quoted(cells[row])}, which is not a cost. {remedy}")
    return best


def _likelier_costs(table: Table, name: str, cells: list[str], point: np.ndarray, comma: np.ndarray) -> np.ndarray:
    """Choose between the two readings of a column in which three digits follow each mark, as in 1.200."""
    column = table.column(name)
    rows = [row for row in np.flatnonzero(point != comma).tolist() if _is_text(column[row])]
    if not rows:  # numbers of JSON or Parquet
        return point
    marks = {mark for row in rows for mark in _NOTATIONS if mark in cells[row]}
    # A program that pads 1.2 to 1.200 also pads 950 to 950.000. So if both occur, 1.200 is a whole number.
    is_padded = any(cells[row].endswith("0") for row in rows)
    is_grouped = is_padded and len(marks) == 1 and any(map(_TENS_OR_HUNDREDS.fullmatch, cells))
    row = rows[0]
    problem = f"holds {quoted(cells[row])}, which may be {point[row]:g} or {comma[row]:g}"
    remedy = "Write no thousands separator, and other than three decimals"
    if not is_grouped and ("," in marks or table.separator == ";"):
        raise table.error(row, name, f"{problem}. {remedy}")
    likelier = np.maximum(point, comma) if is_grouped else point
    if is_grouped or table.separator != ",":  # commas between the cells go with decimal points
        warn(table.message(row, name, f"{problem}, and was read as {likelier[row]:g}. {remedy}"))
    return likelier


def _is_text(cell: Any) -> bool:
    return isinstance(cell.as_py() if hasattr(cell, "as_py") else cell, str)


def vectors(table: Table, name: str) -> np.ndarray:
    """Float32 `[rows, features]`."""
    found = np.empty((0, 0), np.float32)
    for row, cell in enumerate(_lists(table.column(name))):
        vector = _vector(cell)
        if len(vector) < 2:
            problem = f"holds {quoted(cell)}, which is not a vector. Give each row a list such as [0.1, -0.2]"
            raise table.error(row, name, problem)
        if not row:
            found = np.empty((len(table), len(vector)), np.float32)
        if len(vector) != found.shape[1]:
            problem = f"has {len(vector)} numbers, but the first row has {found.shape[1]}. Embed all with one model"
            raise table.error(row, name, problem)
        found[row] = vector
    for row in np.flatnonzero(~np.isfinite(found.sum(1, dtype=float)))[:1]:
        raise table.error(row, name, "holds NaN, infinity or a missing number. Fix or remove the row")
    return found


def _strings(table: Table, name: str) -> list[str]:
    column = table.column(name)
    cells = list(map(as_text, column.to_pylist() if hasattr(column, "to_pylist") else column))
    for row in np.flatnonzero([len(cell) > MAX_CELL_LETTERS for cell in cells])[:1]:
        raise table.error(row, name, f"{TOO_LONG}. Shorten it, or split it into several rows")
    return list(map(one_line, cells))


def _number(text: str, mark: str) -> float:
    """NaN unless it is written with this decimal mark."""
    if not _NOTATIONS[mark].fullmatch(text):
        return np.nan
    return float(re.sub(rf"[^\d{mark}eE+-]", "", text).replace(mark, "."))


def _lists(column: Any) -> Iterator[Any]:
    """The cells, without making a Python object of each number in an Arrow array."""
    for chunk in getattr(column, "chunks", [column]):
        yield from chunk.to_numpy(zero_copy_only=False) if hasattr(chunk, "to_numpy") else chunk


def _vector(cell: Any) -> np.ndarray:
    """Empty unless it is a list of numbers, or one as JSON, NumPy or PostgreSQL prints it."""
    if isinstance(cell, str):
        comma = "." if "." not in cell and _DECIMAL_COMMAS.search(cell) else " "
        cell = cell.strip(_BRACKETS).replace(",", comma).replace(";", " ").split()
    with suppress(ValueError, TypeError, OverflowError), np.errstate(over="ignore"):
        if (vector := np.asarray(cell, np.float32)).ndim == 1:
            return vector
    return np.empty(0, np.float32)
