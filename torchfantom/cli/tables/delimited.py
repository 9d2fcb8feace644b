"""CSV and TSV, with any usual separator, and with anything above the header."""

import csv
import re
from collections.abc import Iterable
from itertools import islice
from pathlib import Path
from typing import NamedTuple

from torchfantom.cli.tables.decoding import find_encoding, lines
from torchfantom.cli.tables.quoting import NO_SEPARATOR, Rows, split_header, split_rows
from torchfantom.cli.tables.table import MAX_CELL_LETTERS, Columns, Table
from torchfantom.runtime.notices import warn

_SEPARATORS = ",;\t|"
_BLANKS = " \t\n\xa0\x1a"  # the last ends a file of DOS
_HEADER_LINES = 50
_HEADER_LETTERS = MAX_CELL_LETTERS // _HEADER_LINES
_TOTAL = re.compile(r"\s*(grand )?totals?:?\s*", re.IGNORECASE)


class Header(NamedTuple):
    line: int  # its last, from 1
    separator: str
    names: list[str]

    @property
    def width(self) -> int:
        return sum(map(bool, self.names))


def read_delimited(path: Path, named: Columns) -> Table:
    encoding = find_encoding(path)
    earlier_limit = csv.field_size_limit(MAX_CELL_LETTERS)
    try:
        header = _find_header(path, lines(path, encoding), named)
        rows = _data_rows(path, encoding, header)
    finally:
        csv.field_size_limit(earlier_limit)
    last = max(rows, default=0)
    if last and header.width > 1 and _is_total(rows[last]):
        warn(f"{path}, line {last} was taken for a row of totals, and left out. Rename its first cell if it is data.")
        del rows[last]
    columns = [[row[position] for row in rows.values()] for position in range(len(header.names))]
    kept = [position for position, name in enumerate(header.names) if name or any(columns[position])]
    names = [header.names[position] for position in kept]
    return Table(path, named, names, [columns[position] for position in kept], list(rows), header.separator)


def _find_header(path: Path, text: Iterable[str], named: Columns) -> Header:
    """The first line that has the named columns. A title that happens to be such a name gives way to the next line."""
    top = [line[:_HEADER_LETTERS] for line in islice(text, _HEADER_LINES)]
    readings = []
    for start, line in enumerate(top):
        if line.strip(f'{_SEPARATORS} "\n'):
            splits = [_split(top, start, separator) for separator in _SEPARATORS]
            readings.append(max(splits, key=lambda split: (named.are_in(split.names), len(split.names))))
    if not readings:
        raise ValueError(f"{path} is empty. Give a table with a header and at least one row.")
    for header, following in zip(readings, [*readings[1:], readings[-1]], strict=True):
        is_title = header.width == 1 < following.width and named.are_in(following.names)
        if named.are_in(header.names) and not is_title:
            break
    else:
        header = _likeliest(readings, named)
    named.check(path, header.names)
    if any(1 < header.width <= above.width for above in readings if above.line < header.line):
        warn(f"{path}, line {header.line} was taken for the header, and all above it left out. Check the column names.")
    return header


def _split(top: list[str], start: int, separator: str) -> Header:
    """The row that begins at `top[start]`. A name in quotes may run over several lines."""
    names, line_count = split_header(top[start:], separator)
    return Header(start + line_count, separator if len(names) > 1 else NO_SEPARATOR, [name.strip() for name in names])


def _likeliest(readings: list[Header], named: Columns) -> Header:
    """The header to name in an error: one with some of the named columns, or else the first of the usual width."""
    widths = [len(reading.names) for reading in readings]

    def signs(reading: Header) -> tuple[int, bool, int]:
        hits = sum(Columns(name).are_in(reading.names) for name in named if name)
        return hits, len(reading.names) == max(widths, key=widths.count), min(reading.width, 2)

    return max(readings, key=signs)


def _data_rows(path: Path, encoding: str, header: Header) -> Rows:
    """The rows that are neither empty nor the header again, each with a cell for every column."""

    def body() -> Iterable[str]:
        return islice(lines(path, encoding), header.line, None)

    width = len(header.names)
    rows: Rows = {}
    for line, cells in split_rows(path, body, header.line + 1, header.separator, width).items():
        if any(map(str.strip, cells[width:])):
            raise ValueError(
                f"{path}, line {line} has {len(cells)} cells, but the header has {width}. "
                f"Put double quotes around a cell that holds {header.separator!r}."
            )
        is_empty = not any(cell.strip(_BLANKS) for cell in cells)
        is_header = width > 1 and cells == header.names
        if not is_empty and not is_header:
            cells.extend([""] * (width - len(cells)))
            rows[line] = cells
    return rows


def _is_total(cells: list[str]) -> bool:
    """Whether the row is the word Total, and then only numbers and empty cells."""
    return bool(_TOTAL.fullmatch(cells[0])) and not any(letter.isalpha() for letter in "".join(cells[1:]))
