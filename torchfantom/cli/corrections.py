"""Find the items that `--include` and `--exclude` name."""

import os
import re
from pathlib import Path

from torchfantom.cli.arguments import UsageError
from torchfantom.cli.sources import Source
from torchfantom.vision.folders import identity

_ROW_NUMBERS = re.compile(r"#?[0-9]+(, *#?[0-9]+)*,?")


def corrections(
    source: Source, include: list[str] | None, exclude: list[str] | None
) -> tuple[list[int] | None, list[int] | None]:
    """The rows to include and the rows to exclude, each `None` without its flag."""
    included = _rows(source, "--include", include)
    excluded = _rows(source, "--exclude", exclude)
    if both := set(included or ()) & set(excluded or ()):
        raise UsageError(f"--include and --exclude both name {source.name(min(both))}. Take it out of one of them.")
    return included, excluded


def _rows(source: Source, flag: str, words: list[str] | None) -> list[int] | None:
    if words is None:
        return None
    paths = [word for word in words if not _ROW_NUMBERS.fullmatch(word)]
    numbers = [int(number) for word in words if word not in paths for number in re.findall("[0-9]+", word)]
    for number in numbers:
        if number >= len(source):
            hint = f", or {number}/ for the folder" if (source.path / str(number)).is_dir() else ""
            raise UsageError(
                f"{flag} {number} is not a row of {source.path}. Give a number from 0 to {len(source) - 1}{hint}."
            )
    return sorted({*numbers, *_rows_of_paths(source, flag, paths)})


def _rows_of_paths(source: Source, flag: str, words: list[str]) -> list[int]:
    if not words:
        return []
    if source.files is None:
        raise UsageError(f"{flag} {words[0]!r} is not a row number, and {source.path} has no files. Give row numbers.")
    row_of = {identity(source.path / name): row for row, name in enumerate(source.files)}
    skipped = {identity(source.path / name) for name in source.skipped}
    rows = []
    for word in words:
        places = (source.path / word, Path(os.path.expanduser(word))) if word else ()
        files = next((_files_at(source, place) for place in places if os.path.exists(place)), [])
        found = [row_of[file] for file in map(identity, files) if file in row_of]
        is_out_already = flag == "--exclude" and not skipped.isdisjoint(map(identity, files))
        if not found and not is_out_already:
            raise UsageError(
                f"{flag} {word!r} names no readable image in {source.path}. "
                "Give a row number, or a path from SOURCE or from the current folder."
            )
        rows += found
    return rows


def _files_at(source: Source, place: Path) -> list[Path]:
    """The file itself, or the source's files below a folder."""
    if not place.is_dir():
        return [place]
    files = [source.path / name for name in (*(source.files or ()), *source.aliases, *source.skipped)]
    same = {folder for folder in {parent for file in files for parent in file.parents} if folder.samefile(place)}
    return [file for file in files if not same.isdisjoint(file.parents)]
