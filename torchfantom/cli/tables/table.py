"""A table in memory, the columns that the flags name, and the limits on its size."""

import json
import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from torchfantom.cli.arguments import UsageError
from torchfantom.cli.console import listed

MAX_FILE_BYTES = 16 * 2**30
MAX_CELL_LETTERS = 10_000_000
TOO_LONG = f"has more than {MAX_CELL_LETTERS:,} characters, which is the limit"

_LETTERS_SHOWN = 40


class Columns(NamedTuple):
    """The names that the flags of the same names give."""

    text: str | None = None
    embedding: str | None = None
    group: str | None = None
    cost: str | None = None

    def are_in(self, header: Sequence[str]) -> bool:
        keys = set(map(name_key, header))
        return bool(self.text or self.embedding) and all(name_key(name) in keys for name in self if name is not None)

    def check(self, path: Path, header: Sequence[str]) -> None:
        """Raise unless there is a text or an embedding, and each name means one column."""
        shown = listed([quoted(name) for name in header])
        if self.text is None and self.embedding is None:
            raise UsageError(f"{path} is a table, so it needs --text COLUMN or --embedding COLUMN. It has: {shown}.")
        for flag, name in self._asdict().items():
            count = 1 if name is None else len(positions(header, name))
            if not count:
                raise UsageError(f"--{flag} {name!r} is not a column of {path}. Choose from: {shown}.")
            if count > 1:
                raise UsageError(f"--{flag} {name!r} fits {count} columns of {path}. Rename all but one of them.")


@dataclass(frozen=True)
class Table:
    path: Path
    named: Columns
    header: list[str]
    columns: list[Any]  # each [rows]: a list, or an array of NumPy or Arrow
    lines: Sequence[int] | None = None  # [rows], where each begins in a text file
    separator: str | None = None

    def __len__(self) -> int:
        return len(self.columns[0])

    def column(self, name: str) -> Any:
        return self.columns[positions(self.header, name)[0]]

    def cells(self, row: int) -> list[str]:
        return [as_text(column[row]) for column in self.columns]

    def described(self, row: int) -> str:
        """The row's cells under their names, but for the vector and the category."""
        hidden = [self.column(name) for name in (self.named.embedding, self.named.group) if name is not None]
        pairs = zip(self.header, self.columns, strict=True)
        cells = ((name, as_text(column[row])) for name, column in pairs if not any(column is one for one in hidden))
        return " · ".join(f"{name}: {cell}" for name, cell in cells if cell)

    def error(self, row: int, name: str, problem: str) -> ValueError:
        return ValueError(self.message(row, name, problem))

    def message(self, row: int, name: str, problem: str) -> str:
        place = f"row {row}" if self.lines is None else f"line {self.lines[row]}"
        return f"{self.path}, {place}: column {name!r} {problem}."


def positions(header: Sequence[str], name: str) -> list[int]:
    """The columns of exactly this name, or else of this name in any letter case and punctuation."""
    exact = [position for position, known in enumerate(header) if known == name]
    return exact or [position for position, known in enumerate(header) if name_key(known) == name_key(name)]


def name_key(name: str) -> str:
    return re.sub(r"[\s_\-.\ufeff]", "", unicodedata.normalize("NFKC", name)).casefold()


def as_text(cell: Any) -> str:
    """A cell of any format, as a CSV file would hold it."""
    if isinstance(cell, str):
        return cell
    if isinstance(cell, np.ndarray):
        return f"[{', '.join(map(str, cell))}]"
    if hasattr(cell, "as_py"):
        return as_text(cell.as_py())
    if isinstance(cell, bytes):
        return cell.decode(errors="backslashreplace")
    if isinstance(cell, list | dict):
        return json.dumps(cell, ensure_ascii=False, default=str)
    return "" if cell is None or cell != cell else str(cell)  # pandas writes a missing value as NaN


def quoted(cell: Any) -> str:
    """Short enough for a message."""
    text = as_text(cell)
    return repr(text if len(text) <= _LETTERS_SHOWN else f"{text[:_LETTERS_SHOWN]}…")
