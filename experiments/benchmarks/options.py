"""The command line that the benchmarks share."""

import argparse
from collections.abc import Callable, Iterable, Sequence
from importlib.util import find_spec

from paper.datasets import DataError
from paper.options import add_data, add_out

from benchmarks.measure import Row, Tables

Sections = dict[str, tuple[str, Callable[[], Iterable[Row]]]]  # each table's title, and what measures its rows


def parse(description: str | None, tables: Sequence[str], argv: Sequence[str] | None) -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=description)
    add_data(parser, "cifar10/")
    add_out(parser)
    add = parser.add_argument
    add("--quick", action="store_true", help="tiny sizes: shows that it runs, not how fast")
    add("--only", nargs="+", choices=tables, default=tables, metavar="TABLE", help=f"some of: {', '.join(tables)}")
    options = parser.parse_args(argv)
    if options.data and not (options.data / "cifar10").is_dir():
        raise DataError(f"{options.data}: has no cifar10 folder; leave --data out to run on generated data")
    return options


def measure(name: str, data: str, sections: Sections, options: argparse.Namespace) -> None:
    tables = Tables(options.out, f"{name}-quick" if options.quick else name, data)
    for table in options.only:
        title, rows = sections[table]
        tables.add(table, title, rows())
    finish(tables)


def finish(tables: Tables) -> None:
    """Draw the plots of all that the file holds."""
    print(f"\nwrote {tables.path}")
    if find_spec("matplotlib") is None:
        print("drew no plots: pip install matplotlib")
        return
    from benchmarks.plots import draw_all

    for path in draw_all(tables.path.parent, tables.path.stem, tables.record["tables"]):
        print(f"wrote {path}")
