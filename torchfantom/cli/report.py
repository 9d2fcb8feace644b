"""Show a summary: on the terminal, as summary.json and as summary.png."""

import json
import math
import tempfile
from contextlib import nullcontext
from dataclasses import asdict
from functools import partial
from pathlib import Path, PurePosixPath
from typing import Any

from PIL import Image

from torchfantom.algorithms.selection import certificate_words
from torchfantom.cli.console import say
from torchfantom.cli.sources import FILE_SIZE
from torchfantom.cli.storage import staged
from torchfantom.cli.summary import Summary
from torchfantom.vision.pictures import quiet_decoders
from torchfantom.vision.sheet import Tile, contact_sheet, thumbnail, tile_side

FORMAT_VERSION = 1


def prepare_folder(out: Path) -> None:
    """Create the output folder and try writing to it, so that a bad one is found before the long work."""
    try:
        out.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=out).close()
    except OSError as error:
        raise OSError(f"--out {out} cannot be written to ({error.strerror}). Choose another folder.") from error


def report(summary: Summary, out: Path, name: str) -> None:
    """Write the files into `out`, then print the choice. `name` is what the headline calls the items."""
    headline = f"{len(summary.rows):,} of {len(summary.source):,} {name}"
    sheet = _sheet(summary, headline) if summary.rows and summary.source.has_pictures else None
    written = _write(out, _record(summary), sheet)
    say(f"Chose {headline}: {', '.join(_limits(summary))}.")
    if summary.rows:
        say()
        for line in _table(summary):
            say(line)
    elif summary.costs is not None:
        say(f"No useful candidate fits the budget. Costs run from {summary.costs.min():g} to {summary.costs.max():g}.")
    say()
    say(repr(summary.selection))
    say(f"Wrote {' and '.join(map(str, written))}")


def _record(summary: Summary) -> dict[str, Any]:
    source, rows, bound = summary.source, summary.rows, summary.selection.upper_bound
    return {
        "format_version": FORMAT_VERSION,
        "items": len(source),
        "indices": rows,
        "files": None if source.files is None else [source.files[row] for row in rows],
        "categories": None if source.labels is None else [source.category(row) for row in rows],
        "costs": None if summary.costs is None else summary.costs[rows].tolist(),
        "value": summary.selection.value,
        "upper_bound": bound if bound is not None and math.isfinite(bound) else None,
        "settings": asdict(summary.settings),
    }


def _write(out: Path, record: dict[str, Any], sheet: Image.Image | None) -> list[Path]:
    """Replace both files so that, wherever this is cut short, a sheet only ever lies beside its own record."""
    record_path, sheet_path = out / "summary.json", out / "summary.png"
    text = json.dumps(record, indent=2) + "\n"
    with (
        staged(record_path, lambda file: file.write(text.encode())) as new_record,
        nullcontext() if sheet is None else staged(sheet_path, partial(sheet.save, format="PNG")) as new_sheet,
    ):
        sheet_path.unlink(missing_ok=True)
        new_record.replace(record_path)
        if new_sheet is None:
            return [record_path]
        new_sheet.replace(sheet_path)
    return [record_path, sheet_path]


def _by_category(summary: Summary) -> list[int]:
    labels = summary.source.labels
    return summary.rows if labels is None else sorted(summary.rows, key=lambda row: labels[row])


def _limits(summary: Summary) -> list[str]:
    settings, parts = summary.settings, []
    if settings.size is not None:
        parts.append(f"at most {settings.size:,} in all")
    if settings.per_group is not None:
        parts.append(f"at most {settings.per_group:,} per category")
    if settings.only is not None:
        parts.append(f"from {len(settings.only)} of {len(summary.source.categories)} categories")
    if summary.costs is not None and settings.budget is not None:
        spent, budget = _amount(summary, summary.costs[summary.rows].sum()), _amount(summary, settings.budget)
        parts.append(f"{settings.cost} {spent} of a budget of {budget}")
    return parts


def _amount(summary: Summary, cost: float) -> str:
    return f"{cost:,.0f}" if summary.settings.cost == FILE_SIZE or cost >= 1000 else f"{cost:.4g}"


def _table(summary: Summary) -> list[str]:
    source, rows = summary.source, _by_category(summary)
    columns = {"index": [str(row) for row in rows]}
    if source.labels is not None:
        columns["category"] = [str(source.category(row)) for row in rows]
    if summary.costs is not None:
        columns["cost"] = [_amount(summary, summary.costs[row]) for row in rows]
    if source.files is not None:
        columns["file"] = [source.files[row] for row in rows]
    padded = []
    for heading, cells in columns.items():
        width, align = max(map(len, [heading, *cells])), ">" if heading == "index" else "<"
        padded.append([f"{cell:{align}{width}}" for cell in (heading, *cells)])
    return ["  " + "  ".join(line).rstrip() for line in zip(*padded, strict=True)]


def _sheet(summary: Summary, headline: str) -> Image.Image:
    source, selection = summary.source, summary.selection
    side = tile_side(len(summary.rows), None if source.images is None else max(source.images.shape[1:]))
    groups: dict[str, list[Tile]] = {}
    with quiet_decoders():
        for row in _by_category(summary):
            caption = f"#{row}" if source.files is None else PurePosixPath(source.files[row]).name
            tile = Tile(thumbnail(source.picture(row), side), caption)
            groups.setdefault(source.category(row) or "", []).append(tile)
    facts = [*_limits(summary), *filter(None, [", ".join(certificate_words(selection))])]
    return contact_sheet(groups, side, headline, "  ·  ".join(facts))
