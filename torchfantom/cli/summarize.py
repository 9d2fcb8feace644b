"""`torchfantom summarize`."""

import argparse
import unicodedata
from dataclasses import fields
from pathlib import Path

import torch

from torchfantom.cli.arguments import DEFAULT_OUT, UsageError
from torchfantom.cli.console import listed, say
from torchfantom.cli.copies import copy_files
from torchfantom.cli.corrections import corrections
from torchfantom.cli.costs import check_cost
from torchfantom.cli.features import with_embeddings
from torchfantom.cli.report import prepare_folder, prepare_out, print_choice, write_files
from torchfantom.cli.sources import Source, open_source
from torchfantom.cli.storage import RECORD_FILE, ROWS_FILE
from torchfantom.cli.summary import Settings, Summary, choose
from torchfantom.cli.tables.table import Columns
from torchfantom.cli.wording import counted
from torchfantom.inputs.models import DEFAULT_CLASSIFIER, DEFAULT_MODEL, DEFAULT_TEXT_MODEL


def summarize(arguments: argparse.Namespace, device: torch.device) -> None:
    """Check every flag against the source, and only then embed, choose and report."""
    named = Columns(arguments.text, arguments.embedding, arguments.group, arguments.cost)
    source = open_source(arguments.source, named)
    _check_flags(arguments, source)
    model = _model(arguments, source)
    only = None if arguments.only is None else _find_categories(arguments.only, source)
    prepare_out(arguments.out, source)
    if arguments.copy is not None:
        prepare_folder(arguments.copy, "--copy")
    if model is not None:
        source = with_embeddings(source, model, arguments.weights, device)
    include, exclude = corrections(source, arguments.include, arguments.exclude)  # unreadable files have no row now
    flags = {field.name: getattr(arguments, field.name) for field in fields(Settings)}
    flags.update(only=only, include=include, exclude=exclude, model=model, device=str(device))
    flags["weights"] = None if arguments.weights is None else str(arguments.weights)
    _deliver(choose(source, Settings(**flags)), arguments.out, arguments.copy)


def _deliver(summary: Summary, out: Path, copy: Path | None) -> None:
    """All files are written before anything is printed, since the reader of the output may leave."""
    source = summary.source
    kind = "images" if source.has_pictures else "embeddings"
    if source.table is not None:
        kind = "rows"
    name = f"{kind} in {source.path.resolve().name}"
    written = write_files(summary, out, name)
    files = [source.name(row) for row in summary.rows]
    copied = None if copy is None else copy_files(source.path, files, copy)
    print_choice(summary, name, written)
    if copied is not None:
        present = f" ({len(files) - copied:,} already there)" if copied < len(files) else ""
        say(f"Copied {counted(copied, 'file', 'files')} to {copy}{present}")


def _check_flags(arguments: argparse.Namespace, source: Source) -> None:
    if arguments.copy is not None and source.files is None:
        raise UsageError(f"--copy needs files, and {source.path} is not a folder of images. Leave it out.")
    chosen_out = None if arguments.out == DEFAULT_OUT else arguments.out
    for flag, folder in (("--out", chosen_out), ("--copy", arguments.copy)):
        if folder is not None and source.path.is_dir() and folder.resolve().is_relative_to(source.path.resolve()):
            raise UsageError(f"{flag} {folder} is inside SOURCE, among your pictures. Choose a folder outside.")
    if source.path.resolve() in [(arguments.out / file).resolve() for file in (RECORD_FILE, ROWS_FILE)]:
        raise UsageError(f"--out {arguments.out} would overwrite SOURCE. Choose another folder.")
    if source.table is None:
        _refuse(arguments, ("text", "embedding", "group"), f"needs a table, and {source.path} is none. Leave it out.")
    if source.labels is None:
        remedy = "Sort the images into subfolders" if source.files else "Give an .npz with an array named labels"
        remedy = remedy if source.table is None else "Add --group COLUMN"
        problem = f"needs categories, and {source.path} has none. {remedy}, or leave it out."
        _refuse(arguments, ("per_group", "min_per_group", "only"), problem)
    if not source.has_pictures:
        _refuse(arguments, ("weights",), f"has no effect, as {source.path} holds no images. Leave it out.")
        if source.embeddings is not None:
            _refuse(arguments, ("model",), f"has no effect, as {source.path} holds ready embeddings. Leave it out.")
    if arguments.cost is not None:
        check_cost(source, arguments.cost)
    corrections(source, arguments.include, arguments.exclude)


def _refuse(arguments: argparse.Namespace, names: tuple[str, ...], problem: str) -> None:
    for name in names:
        if getattr(arguments, name) is not None:
            raise UsageError(f"--{name.replace('_', '-')} {problem}")


def _model(arguments: argparse.Namespace, source: Source) -> str | None:
    """The model to embed with, or None to use the source's own embeddings."""
    if arguments.model is not None:
        return arguments.model
    if arguments.weights is not None:
        return DEFAULT_CLASSIFIER
    if source.embeddings is not None:
        return None
    return DEFAULT_MODEL if source.has_pictures else DEFAULT_TEXT_MODEL


def _find_categories(wanted: list[str], source: Source) -> list[str]:
    """Return the source's spelling of the categories named. A word that is not one may be several, with commas."""

    def plain(name: str) -> str:
        # macOS stores accents apart from their letters, and shells complete a folder's name with a slash.
        name = unicodedata.normalize("NFC", name).rstrip("/")
        return name if source.table is None else name.casefold()

    known = {plain(category) for category in source.categories}
    names = []
    for word in wanted:
        parts = [word] if plain(word) in known else word.removesuffix(",").split(",")
        names += [plain(part) if plain(part) in known else plain(part.strip()) for part in parts]
    for name in names:
        if name not in known:
            shown = listed(source.categories)
            raise UsageError(f"--only {name!r} is not a category of {source.path}. Choose from: {shown}.")
    return [category for category in source.categories if plain(category) in names]
