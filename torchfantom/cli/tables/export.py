"""summary.csv: the chosen rows, in which a spreadsheet finds no formula."""

import csv
import io
import re
from collections.abc import Mapping

from torchfantom.cli.tables.table import Table, name_key

_COUNT = "represents"
_FORMULA = re.compile(r"[\t\r]|[\s\0-\x1f\ufeff]*[-=+@－＝＋＠]")
_SIGNED_NUMBER = re.compile(r"[-+][0-9]*[.,]?[0-9]+([eE][-+]?[0-9]+)?")


def chosen_rows(table: Table, represents: Mapping[int, int]) -> bytes:
    """The file, with the byte-order mark by which Excel knows UTF-8."""
    header = [f"{name} (in source)" if name_key(name) == _COUNT else name for name in table.header]
    rows = [[*header, _COUNT], *([*table.cells(row), str(count)] for row, count in represents.items())]
    content = io.StringIO()
    csv.writer(content, quoting=csv.QUOTE_ALL).writerows(map(_inert, cells) for cells in rows)
    return content.getvalue().encode("utf-8-sig", "backslashreplace")


def _inert(cell: str) -> str:
    """Spreadsheets take what follows an apostrophe as text."""
    return f"'{cell}" if _FORMULA.match(cell) and not _SIGNED_NUMBER.fullmatch(cell) else cell
