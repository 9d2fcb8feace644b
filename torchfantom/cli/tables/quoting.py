"""Split lines into cells, and tell the quotes around a cell from those that are part of its text.

Spreadsheets and pandas put quotes around a cell that holds a separator or a line break. Plain TSV has no such cells,
and its quotes are ordinary characters. If two of those are taken for a pair, all rows between them become one cell.
"""

import csv
import re
from collections.abc import Callable, Iterable
from pathlib import Path

from torchfantom.cli.tables.table import TOO_LONG
from torchfantom.runtime.notices import warn

Rows = dict[int, list[str]]  # the cells of each row, under the number of the line on which it begins

NO_SEPARATOR = "\x1f"  # for a single column, whose commas need no quotes

_PUNCTUATION = re.compile(r"[,;] ")  # as in a sentence
_INDENTATION = re.compile(r"\n\t+")
_ESCAPE = 'Put quotes around the whole cell, and write a quote inside it as "".'
_READ_AS_PLAIN = "Each quote was read as a letter, and each line as a row, as in plain TSV."


class _QuoteError(ValueError):
    pass


def split_header(lines: list[str], separator: str) -> tuple[list[str], int]:
    """The names that begin on the first line, and how many lines they take. A name in quotes may take several."""
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    names = next(reader)
    continuations = (_PUNCTUATION.sub("", name).partition("\n")[2] for name in names)
    holds_rows = any(separator in continuation for continuation in continuations)
    holds_names = separator == "\t" and any(separator in name for name in names)
    if holds_rows or holds_names:
        return lines[0].split(separator), 1
    return names, reader.line_num


def split_rows(path: Path, body: Callable[[], Iterable[str]], first_line: int, separator: str, width: int) -> Rows:
    """Split the lines that `body` gives, which lie below a header of `width` cells. Any doubt draws a warning."""
    try:
        rows = _split(path, body(), first_line, separator, quoted=True)
        if separator == "\t":
            _check_not_plain(path, rows, width)
    except _QuoteError as error:
        if separator not in ("\t", NO_SEPARATOR):
            raise
        warn(f"{error} {_READ_AS_PLAIN}")
        return _split(path, body(), first_line, separator, quoted=False)
    for line, cells in rows.items():
        if _may_hide_cells(path, cells, separator, width):
            last_line = line + "".join(cells).count("\n")
            place = f"line {line}" if last_line == line else f"lines {line} to {last_line}"
            warn(
                f"{path}, {place}: all between a pair of quotes was read as one cell. "
                f"Is a quote there part of the text? {_ESCAPE}"
            )
            break
    return rows


def _split(path: Path, lines: Iterable[str], first_line: int, separator: str, *, quoted: bool) -> Rows:
    quote = '"' if quoted else None
    reader = csv.reader(lines, delimiter=separator, quotechar=quote, skipinitialspace=True, strict=True)
    rows: Rows = {}
    line = first_line
    try:
        for cells in reader:
            rows[line] = cells
            line = first_line + reader.line_num
    except csv.Error as error:
        if "field limit" in str(error):
            raise _QuoteError(f"{path}, line {line}: a cell {TOO_LONG}. Shorten it, or close its quotes.") from None
        raise _QuoteError(f"{path}, line {line}: the quotes do not pair up. {_ESCAPE}") from None
    return rows


def _check_not_plain(path: Path, rows: Rows, width: int) -> None:
    """Raise if every row whose quotes enclose a tab or a line break fits the header without them."""
    joined = {line: cells for line, cells in rows.items() if _is_joined(cells)}
    fits_header = all(_line_widths(cells, "\t") == {width} for cells in joined.values())
    if fits_header and any(_is_unlike_text(cells, width) for cells in joined.values()):
        raise _QuoteError(f"{path}, line {min(joined)}: a pair of quotes would join cells that fit the header.")


def _may_hide_cells(path: Path, cells: list[str], separator: str, width: int) -> bool:
    """Whether what a row has in quotes could as well be further cells or rows."""
    is_wrapped = any("\n" in cell for cell in cells)
    is_ragged = len(cells) != width and _is_joined(cells)  # a plain row may lack its last cells
    if separator == "\t" and (is_ragged or (is_wrapped and _is_unlike_text(cells, width))):
        return True
    if not is_wrapped:
        return False
    if separator == NO_SEPARATOR:  # a single column gives no sign, and only CSV is sure to use quotes
        return path.suffix.lower() != ".csv"
    return _line_widths(cells, separator) == {width}


def _is_joined(cells: list[str]) -> bool:
    return any("\t" in cell or "\n" in cell for cell in cells)


def _is_unlike_text(cells: list[str], width: int) -> bool:
    """Whether a row of TSV has the wrong number of cells, or a tab in a cell that does more than indent a line."""
    return len(cells) != width or any("\t" in _INDENTATION.sub("", cell) for cell in cells)


def _line_widths(cells: list[str], separator: str) -> set[int]:
    """How many cells the lines of a row would have, if its quotes meant nothing."""
    text = separator.join(_PUNCTUATION.sub(" ", cell) for cell in cells)
    return {line.count(separator) + 1 for line in text.split("\n") if line}
