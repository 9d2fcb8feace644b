"""The commands and their flags. Nothing slow is imported here, so that help comes at once."""

import argparse
import math
import os
import re
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import NoReturn

from torchfantom import __version__
from torchfantom.inputs.models import DEFAULT_CLASSIFIER, DEFAULT_MODEL, DEFAULT_TEXT_MODEL, PIXELS, is_hub_model

DEFAULT_SIZE = 20
DEFAULT_OUT = Path("out/summary")
# The costs that need no column.
PIXEL_VARIANCE = "pixel_variance"
FILE_SIZE = "file_size"

_DEVICES = "cpu, cuda or cuda:N (CUDA if there is one)"
_BYTE_UNITS = {
    "b": 1,
    **{f"{prefix}b": 1000**power for power, prefix in enumerate("kmgt", 1)},
    **{f"{prefix}ib": 1024**power for power, prefix in enumerate("kmgt", 1)},
}
_BYTES = re.compile(rf"(?P<number>.*?)(?P<unit>{'|'.join(_BYTE_UNITS)})")


class UsageError(ValueError):
    """Flags that are malformed, contradict each other, or would have no effect."""


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        if message.endswith("required: SOURCE"):
            message += ". Put it before --only, --include and --exclude, which take all the words that follow them"
        raise UsageError(f"{message}. See '{self.prog} --help'.")


def parse(argv: Sequence[str] | None) -> argparse.Namespace:
    """Parse a command line, check what can be checked without the source, and fill in the defaults."""
    arguments = _parser().parse_args(argv)
    if arguments.command != "summarize":
        return arguments
    model = arguments.model or ""
    if arguments.weights is not None and (model == PIXELS or is_hub_model(model)):
        raise UsageError(f"--weights has no effect with --model {model}. Name a torchvision model, or leave it out.")
    if (arguments.min_per_group or 0) > (arguments.per_group or math.inf):
        raise UsageError("--min-per-group is above --per-group. Lower the first, or raise the second.")
    if arguments.budget is not None:
        if arguments.cost is None and (arguments.text or arguments.embedding):
            raise UsageError("--budget needs to know what a row costs. Add --cost COLUMN.")
        arguments.cost = PIXEL_VARIANCE if arguments.cost is None else arguments.cost
        arguments.budget = _budget(arguments.budget, arguments.cost)
    elif arguments.cost is not None:
        raise UsageError("--cost has no effect without --budget. Add a budget, or leave it out.")
    elif arguments.size is None and arguments.per_group is None and arguments.min_per_group is None:
        arguments.size = DEFAULT_SIZE
    return arguments


def _parser() -> argparse.ArgumentParser:
    # Abbreviations are off because a later flag could make one that scripts rely on ambiguous.
    parser = _Parser(
        prog="torchfantom", description="Pick the images or rows that best represent a collection.", allow_abbrev=False
    )
    parser.add_argument("--version", action="version", version=f"torchfantom {__version__}")
    commands = parser.add_subparsers(dest="command", required=True)

    def command(name: str, purpose: str, out: Path | None = None) -> Callable[..., object]:
        add = commands.add_parser(name, help=purpose, description=purpose, allow_abbrev=False).add_argument
        if out is not None:
            add("--out", type=_path, default=out, metavar="DIR", help=f"folder for summary.json and the rest ({out})")
        return add

    command("demo", "Summarize scikit-learn's handwritten digits. Needs no download.", Path("out/demo"))
    add = command("summarize", "Summarize a collection of images, texts or embeddings.", DEFAULT_OUT)
    add(
        "source",
        metavar="SOURCE",
        help="a folder (subfolders are the categories), a table (.csv, .tsv, .jsonl or .parquet), "
        "an .npz of images or embeddings, an .npy, or cifar10",
    )
    add("--size", type=_count, metavar="N", help=f"N items, if the limits allow ({DEFAULT_SIZE} if none is given)")
    add("--per-group", type=_count, metavar="N", help="at most N items from each category")
    add("--min-per-group", type=_count, metavar="N", help="at least N items from each category, or all that it has")
    add("--text", metavar="COLUMN", help="a table's column of text, which is embedded and shown")
    add("--embedding", metavar="COLUMN", help="a table's column of ready vectors")
    add("--group", metavar="COLUMN", help="a table's column of categories")
    add("--only", nargs="+", action="extend", metavar="CATEGORY", help="choose from these; all are still represented")
    for flag, verb in (("--include", "always"), ("--exclude", "never")):
        add(flag, nargs="+", action="extend", metavar="ITEM", help=f"{verb} choose these files, folders or row numbers")
    add("--allow-near-copies", action="store_true", help="count each frame of a burst and each copy as an item")
    add("--copy", type=_path, metavar="DIR", help="copy the chosen files there, with their relative paths")
    add("--budget", metavar="AMOUNT", help="the most that the chosen items may cost together")
    add(
        "--cost",
        metavar="NAME",
        help=f"what an item costs: a table's column, {PIXEL_VARIANCE} (the default; the largest is 1), "
        f"{FILE_SIZE} (bytes; the budget may end in kB, MB, GB, MiB and so on), or the name of an array in the .npz",
    )
    add(
        "--model",
        metavar="NAME",
        help=f"a Hugging Face name or folder ({DEFAULT_MODEL}, and for text {DEFAULT_TEXT_MODEL}), "
        f"a torchvision classifier, or {PIXELS} for no download",
    )
    add("--weights", type=_path, metavar="FILE", help=f"a state dict for a torchvision model ({DEFAULT_CLASSIFIER})")
    add("--device", help=_DEVICES)
    add = command("check", "Solve a few problems on a device and on the CPU, and compare the answers and the times.")
    add("--device", help=_DEVICES)
    return parser


def _path(text: str) -> Path:
    if not text:
        raise argparse.ArgumentTypeError("the path is empty")
    return Path(os.path.expanduser(text))


def _count(text: str) -> int:
    if not text.isdecimal() or int(text) < 1:
        raise argparse.ArgumentTypeError(f"{text!r} is not a positive whole number")
    return int(text)


def _budget(text: str, cost: str) -> float:
    in_bytes = _BYTES.fullmatch(text.strip().lower())
    if in_bytes and cost != FILE_SIZE:
        remedy = f"Add --cost {FILE_SIZE} for a folder, or leave out the unit."
        raise UsageError(f"--budget {text} is in bytes, but the cost is {cost}. {remedy}")
    try:
        budget = float(in_bytes["number"]) * _BYTE_UNITS[in_bytes["unit"]] if in_bytes else float(text)
    except ValueError:
        budget = math.nan
    if not 0 <= budget < math.inf:
        raise UsageError(f"--budget {text} is not an amount. Give a number of 0 or more, such as 1500 or 2.5.")
    return budget
