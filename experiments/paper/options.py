"""The command line that the experiments share, and where it leads them to look for data."""

import argparse
import importlib.util
import os
from collections.abc import Callable, Sequence
from pathlib import Path

from paper.datasets import Arrays, DataError, at_least, make_folder, note
from torchfantom.runtime.device import resolve_device

DATA_VARIABLE = "TORCHFANTOM_DATA"


def add_data(parser: argparse.ArgumentParser, subfolders: str) -> None:
    purpose = f"the folder with {subfolders} (default: ${DATA_VARIABLE}, then ./data)"
    parser.add_argument("--data", type=Path, metavar="DIR", help=purpose)


def add_out(parser: argparse.ArgumentParser) -> None:
    purpose = "where the results go (default: %(default)s)"
    parser.add_argument("--out", type=Path, default=Path("out"), metavar="DIR", help=purpose)


def data_folders(given: Path | None, name: str) -> list[Path]:
    """Where to look for the data set `name`, in order."""
    roots = [given] if given else [Path(root) for root in (os.getenv(DATA_VARIABLE), "data") if root]
    return [root / name for root in roots]


def make_parser(description: str | None) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(description=description, formatter_class=argparse.RawDescriptionHelpFormatter)
    add_data(parser, "cifar10/, movielens/ and youtube/")
    add_out(parser)
    add = parser.add_argument
    add("--quick", action="store_true", help="two hurried points a panel, on a sample or on generated data")
    add("--device", help="cpu, cuda or cuda:N (default: CUDA if there is one)")
    add("--seed", type=at_least(0), default=0, help="seed of the solvers (default: %(default)s)")
    return parser


def parse(parser: argparse.ArgumentParser, argv: Sequence[str] | None) -> argparse.Namespace:
    """The options, with everything checked that would otherwise fail only after minutes of work."""
    options = parser.parse_args(argv)
    if importlib.util.find_spec("matplotlib") is None:
        raise DataError("the plots need matplotlib; install it with `pip install matplotlib`")
    if options.data and not options.data.is_dir():
        raise DataError(f"{options.data}: is not a folder; --data names the one with cifar10/, movielens/ and youtube/")
    try:
        options.device = resolve_device(options.device)
    except ValueError as error:
        raise DataError(str(error)) from None
    make_folder(options.out)
    return options


def find_data(options: argparse.Namespace, name: str, load: Callable[[Path], Arrays | None]) -> Arrays | None:
    """The data set that datasets/`name`.py makes. None stands for a quick run that has to generate its data."""
    folders = data_folders(options.data, name)
    for folder in folders:
        if folder.is_dir() and (arrays := load(folder)):
            note(f"data from {folder}")
            return arrays
    missing = f"no {name} data in {' or '.join(map(str, folders))}"
    if options.quick:
        note(f"{missing}: using generated data")
        return None
    raise DataError(
        f"{missing}; `python datasets/{name}.py` downloads it to ./data, "
        f"--data or {DATA_VARIABLE} names another folder, and --quick runs without it"
    )
