"""Read a table in the format that its ending names."""

import json
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from torchfantom.cli.tables.decoding import find_encoding, lines
from torchfantom.cli.tables.delimited import read_delimited
from torchfantom.cli.tables.table import MAX_FILE_BYTES, Columns, Table, name_key, quoted
from torchfantom.runtime.extras import import_extra

_PARQUET_BATCH_ROWS = 2**14


def read_table(path: Path, named: Columns) -> Table:
    _check_size(path, path.stat().st_size)
    table = READERS[path.suffix.lower()](path, named)
    if not len(table):
        raise ValueError(f"{path} has a header but no rows. Give at least one item.")
    return table


def _check_size(path: Path, size: int) -> None:
    if size > MAX_FILE_BYTES:
        raise ValueError(
            f"{path} holds {size / 2**30:.1f} GiB, and the limit is {MAX_FILE_BYTES // 2**30} GiB. "
            "Split it, or drop the columns that you do not need."
        )


def _read_json_lines(path: Path, named: Columns) -> Table:
    """Its columns are the keys of all lines. One that is spelt in two ways is one column, unless a line has both."""
    columns: dict[str, list[Any]] = {}
    spellings: dict[str, str] = {}  # from a `name_key`, to the first column of such a name
    numbers: list[int] = []
    for number, line in enumerate(lines(path, find_encoding(path)), 1):
        if not line.strip() or line.lstrip().startswith(("#", "//")):
            continue
        record = _json_object(path, number, line)
        cells: dict[str, Any] = {}
        for key, cell in record.items():
            name = key if key in columns else spellings.setdefault(name_key(key), key)
            name = key if name in record or name in cells else name
            if name not in columns:
                columns[name] = [None] * len(numbers)
            cells[name] = _compact(cell)
        for name, column in columns.items():
            column.append(cells.get(name))
        numbers.append(number)
    if not columns:
        raise ValueError(f"{path} is empty. Give one JSON object on each line.")
    named.check(path, list(columns))
    return Table(path, named, list(columns), list(columns.values()), numbers)


def _json_object(path: Path, number: int, line: str) -> dict[str, Any]:
    with suppress(ValueError, RecursionError):
        if isinstance(record := json.loads(line.lstrip("\ufeff"), strict=False), dict):
            return record
    raise ValueError(f"{path}, line {number}: {quoted(line.strip())} is not a JSON object. Put one on each line.")


def _compact(cell: Any) -> Any:
    """A list of floats takes a quarter of the memory as an array."""
    return np.array(cell) if isinstance(cell, list) and set(map(type, cell)) == {float} else cell


def _read_parquet(path: Path, named: Columns) -> Table:
    arrow = import_extra("pyarrow", "text", "Parquet")
    try:
        with import_extra("pyarrow.parquet", "text", "Parquet").ParquetFile(path) as file:
            schema = file.schema_arrow
            groups = map(file.metadata.row_group, range(file.num_row_groups))
            _check_size(path, sum(group.total_byte_size for group in groups))
            named.check(path, schema.names)
            columns = arrow.Table.from_batches(file.iter_batches(_PARQUET_BATCH_ROWS), schema).columns
    except MemoryError:
        raise
    except (arrow.ArrowException, OSError) as error:
        cause = str(error).partition(". ")[0]
        raise ValueError(f"{path} could not be read as Parquet ({cause}). Write it again.") from error
    # Arrow would widen a float32 of 0.1 to 0.10000000149, and ten of those exceed a budget of 1.
    columns = [column.to_numpy() if column.type == arrow.float32() else column for column in columns]
    return Table(path, named, schema.names, columns)


READERS = {
    **dict.fromkeys((".csv", ".tsv", ".tab", ".txt"), read_delimited),
    **dict.fromkeys((".jsonl", ".ndjson", ".json"), _read_json_lines),
    **dict.fromkeys((".parquet", ".pq"), _read_parquet),
}
