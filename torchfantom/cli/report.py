"""Show a summary: on the terminal, and as a record, a page, and a sheet or a table."""

import io
import json
import math
import os
import tempfile
import unicodedata
from contextlib import ExitStack, suppress
from dataclasses import asdict
from operator import methodcaller
from pathlib import Path, PurePosixPath
from typing import Any

from PIL import Image

from torchfantom.cli import wording
from torchfantom.cli.console import say
from torchfantom.cli.page import PICK_SIDE, page
from torchfantom.cli.sources import Source
from torchfantom.cli.storage import PAGE_FILE, RECORD_FILE, ROWS_FILE, SHEET_FILE, staged
from torchfantom.cli.summary import Summary
from torchfantom.cli.tables.export import chosen_rows
from torchfantom.vision.files import quiet_decoders
from torchfantom.vision.sheet import Tile, contact_sheet, thumbnail, tile_side

FORMAT_VERSION = 1

_EXCERPT_LETTERS = 60


def prepare_folder(folder: Path, flag: str) -> None:
    """Create a folder and try writing to it, so that a bad one is found before the long work."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError as error:
        raise OSError(f"{flag} {folder} cannot be written to ({error.strerror}). Choose another folder.") from error


def prepare_out(out: Path, source: Source) -> None:
    """Likewise for `--out`. A summary.csv there may well be the user's own data, so it is not simply replaced."""
    prepare_folder(out, "--out")
    if source.table is not None and os.path.lexists(out / ROWS_FILE) and ROWS_FILE not in _earlier_files(out):
        raise FileExistsError(
            f"--out would overwrite {out / ROWS_FILE}, which is not part of an earlier summary. "
            "Move it, or choose another folder."
        )


def write_files(summary: Summary, out: Path, name: str) -> list[Path]:
    """Write the files into `out`, and return their paths. `name` is what the headline calls the items."""
    headline = _headline(summary, name)
    pictures = _pictures(summary)
    contents = {RECORD_FILE: (json.dumps(_record(summary), indent=2) + "\n").encode()}
    if pictures:
        contents[SHEET_FILE] = _sheet(summary, headline, pictures)
    if summary.source.table is not None:
        contents[ROWS_FILE] = chosen_rows(summary.source.table, {row: summary.represents(row) for row in summary.rows})
    contents[PAGE_FILE] = page(summary, headline, pictures).encode()
    # Wherever this is cut short, each other file only ever lies beside its own record.
    with ExitStack() as stack:
        drafts = {
            out / file: stack.enter_context(staged(out / file, methodcaller("write", content)))
            for file, content in contents.items()
        }
        for file in _earlier_files(out):
            (out / file).unlink(missing_ok=True)
        return [draft.replace(path) for path, draft in drafts.items()]


def _earlier_files(out: Path) -> set[str]:
    """The files beside the last summary's record that belong to it. Any other is the user's."""
    with suppress(OSError, ValueError, LookupError, TypeError, AttributeError):
        record = json.loads((out / RECORD_FILE).read_bytes())
        if "format_version" in record and "indices" in record:
            settings = record["settings"]
            is_of_table = any(settings.get(flag) is not None for flag in ("text", "embedding"))
            return {PAGE_FILE, ROWS_FILE if is_of_table else SHEET_FILE}
    return set()


def print_choice(summary: Summary, name: str, written: list[Path]) -> None:
    say(f"Chose {_headline(summary, name)}: {', '.join(wording.limits(summary))}.")
    if summary.rows:
        say()
        for line in _table(summary):
            say(line)
    elif summary.blank == len(summary.source):
        say("Every picture is blank. To have one chosen all the same, --include it.")
    elif not summary.has_candidates:
        say("Nothing is left to choose from: each item is excluded, blank, or outside --only.")
    elif summary.costs is not None:
        say(f"No useful candidate fits the budget. Costs run from {summary.costs.min():g} to {summary.costs.max():g}.")
    say()
    say(repr(summary.selection))
    if left_out := wording.left_out(summary):
        say(left_out)
    if summary.short_of_distinct:
        say("All else that fits is a near-copy of a pick. --allow-near-copies would give more.")
    say(f"Wrote {', '.join(map(str, written[:-1]))} and {written[-1]}")


def _headline(summary: Summary, name: str) -> str:
    return f"{len(summary.rows):,} of {len(summary.source):,} {name}"


def _record(summary: Summary) -> dict[str, Any]:
    source = summary.source
    rows = summary.rows
    bound = summary.selection.upper_bound
    return {
        "format_version": FORMAT_VERSION,
        "items": len(source),
        "near_copies": summary.merged,
        "blanks": summary.blank,
        "indices": rows,
        "files": None if source.files is None else [source.files[row] for row in rows],
        "categories": None if source.labels is None else [source.category(row) for row in rows],
        "costs": None if summary.costs is None else summary.costs[rows].tolist(),
        "represents": [summary.represents(row) for row in rows],
        "value": summary.selection.value,
        "upper_bound": bound if bound is not None and math.isfinite(bound) else None,
        "settings": asdict(summary.settings),
    }


def _table(summary: Summary) -> list[str]:
    source = summary.source
    rows = [row for rows in summary.by_category().values() for row in rows]
    numbers = {"index": [str(row) for row in rows], "represents": [f"{summary.represents(row):,}" for row in rows]}
    columns = dict(numbers)
    if source.labels is not None:
        columns["category"] = [str(source.category(row)) for row in rows]
    if summary.costs is not None:
        columns["cost"] = [wording.amount(summary, summary.costs[row]) for row in rows]
    if source.files is not None:
        columns["file"] = [source.files[row] for row in rows]
    if source.table is not None:
        columns["text" if source.texts else "row"] = [source.excerpt(row, _EXCERPT_LETTERS) for row in rows]
    padded = [_padded([heading, *cells], right=heading in numbers) for heading, cells in columns.items()]
    return ["  " + "  ".join(line).rstrip() for line in zip(*padded, strict=True)]


def _padded(cells: list[str], *, right: bool) -> list[str]:
    """A column of equal widths on a terminal, where East Asian letters take two places."""
    widths = [len(cell) + sum(unicodedata.east_asian_width(letter) in "WF" for letter in cell) for cell in cells]
    widest = max(widths)
    spaces = [" " * (widest - width) for width in widths]
    return [space + cell if right else cell + space for cell, space in zip(cells, spaces, strict=True)]


def _pictures(summary: Summary) -> dict[int, Image.Image]:
    """The chosen pictures, no larger than the sheet and the page need them."""
    pictures = {}
    with quiet_decoders():
        for row in summary.rows if summary.source.has_pictures else ():
            pictures[row] = summary.source.picture(row)
            pictures[row].thumbnail((PICK_SIDE, PICK_SIDE))
    return pictures


def _sheet(summary: Summary, headline: str, pictures: dict[int, Image.Image]) -> bytes:
    source = summary.source
    side = tile_side(len(pictures), None if source.images is None else max(source.images.shape[1:]))

    def tile(row: int) -> Tile:
        caption = PurePosixPath(source.name(row)).name
        return Tile(thumbnail(pictures[row], side), caption, summary.represents(row))

    groups = {category: [tile(row) for row in rows] for category, rows in summary.by_category().items()}
    facts = filter(None, [*wording.limits(summary), wording.certificate(summary)])
    content = io.BytesIO()
    contact_sheet(groups, side, headline, "  ·  ".join(facts)).save(content, "PNG")
    return content.getvalue()
