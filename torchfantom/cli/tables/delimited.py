"""CSV and TSV, with any usual separator, and with anything above the header."""

import csv
import re
from collections.abc import Iterable, Iterator
from itertools import islice
from pathlib import Path
from typing import Any, NamedTuple

from torchfantom.cli.tables.decoding import find_encoding, lines
from torchfantom.cli.tables.table import MAX_CELL_LETTERS, TOO_LONG, Columns, Table
from torchfantom.runtime.notices import warn

_SEPARATORS = ",;\t|"
_NO_SEPARATOR = "\x1f"  # for a single column, whose commas need no quotes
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
        try:
            rows = dict(_rows(path, encoding, header, csv.QUOTE_MINIMAL))
        except _QuoteError as error:
            if header.separator not in ("\t", _NO_SEPARATOR):
                raise
            rows = dict(_rows(path, encoding, header, csv.QUOTE_NONE))  # in plain TSV a quote is a letter like any
            warn(f"{error} Each quote was read as a letter, and each line as a row, as in plain TSV.")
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


class _QuoteError(ValueError):
    pass


def _reader(text: Iterable[str], separator: str, **options: Any) -> Any:
    return csv.reader(text, delimiter=separator, skipinitialspace=True, **options)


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
    reader = _reader(top[start:], separator)
    names = [name.strip() for name in next(reader)]
    return Header(start + reader.line_num, separator if len(names) > 1 else _NO_SEPARATOR, names)


def _likeliest(readings: list[Header], named: Columns) -> Header:
    """The header to name in an error: one with some of the named columns, or else the first of the usual width."""
    widths = [len(reading.names) for reading in readings]

    def signs(reading: Header) -> tuple[int, bool, int]:
        hits = sum(Columns(name).are_in(reading.names) for name in named if name)
        return hits, len(reading.names) == max(widths, key=widths.count), min(reading.width, 2)

    return max(readings, key=signs)


def _rows(path: Path, encoding: str, header: Header, quoting: int) -> Iterator[tuple[int, list[str]]]:
    """The first line and the cells of each row that is neither empty nor the header again."""
    reader = _reader(islice(lines(path, encoding), header.line, None), header.separator, strict=True, quoting=quoting)
    width, line = len(header.names), header.line + 1
    try:
        for cells in reader:
            if any(map(str.strip, cells[width:])):
                raise ValueError(
                    f"{path}, line {line} has {len(cells)} cells, but the header has {width}. "
                    f"Put double quotes around a cell that holds {header.separator!r}."
                )
            if any(cell.strip(" \t\n\xa0\x1a") for cell in cells) and (cells != header.names or width == 1):
                yield line, cells + [""] * (width - len(cells))
            line = header.line + reader.line_num + 1
    except csv.Error as error:
        if "field limit" in str(error):
            raise ValueError(f"{path}, line {line}: a cell {TOO_LONG}. Shorten it, or close its quotes.") from None
        remedy = 'Close them, and write a quote inside a cell as "".'
        raise _QuoteError(f"{path}, line {line}: the quotes do not pair up. {remedy}") from None


def _is_total(cells: list[str]) -> bool:
    """Whether the row is the word Total, and then only numbers and empty cells."""
    return bool(_TOTAL.fullmatch(cells[0])) and not any(letter.isalpha() for letter in "".join(cells[1:]))
