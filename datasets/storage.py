"""Atomic writes, and the versioned .npz files that the scripts produce."""

import os
import zipfile
import zlib
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
from scripting import DataError

FORMAT_VERSION = 1

Arrays = dict[str, np.ndarray]


def make_folder(folder: Path) -> None:
    """Make sure that results can go to `folder`, so that a bad path fails before the long work."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise DataError(f"{folder}: cannot make this folder ({error.strerror}); choose another --out") from None
    if not os.access(folder, os.W_OK):
        raise DataError(f"{folder}: this folder is not writable; choose another --out")


def check_output(path: Path) -> None:
    """Make sure that `path` can be written as an .npz file."""
    if path.suffix != ".npz" or path.is_dir():
        raise DataError(f"{path}: --out names the file to write; give a path that ends in .npz")
    make_folder(path.parent)


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Yield a hidden path to write to. It becomes `path` if the block succeeds, and is removed if not."""
    partial = path.with_name(f".{path.name}.{os.getpid()}.part")
    try:
        yield partial
        with partial.open("rb+") as written:
            os.fsync(written.fileno())
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)


def save(path: Path, arrays: Arrays) -> None:
    """Write `arrays` and the format version to `path`."""
    contents: dict[str, Any] = {"format_version": np.int64(FORMAT_VERSION), **arrays}
    with replacing(path) as partial, partial.open("wb") as stream:
        np.savez_compressed(stream, **contents)


def load(path: Path, required: Sequence[str], remedy: str) -> Arrays:
    """Read an .npz file that holds the `required` arrays. One with no format version counts as version 1."""
    if path.is_file() and not zipfile.is_zipfile(path):
        raise DataError(f"{path}: is cut short or is not an .npz file; {remedy}")
    try:
        with np.load(path, allow_pickle=False) as stored:
            arrays = dict(stored)
    except (ValueError, EOFError, zipfile.BadZipFile, zlib.error) as error:
        raise DataError(f"{path}: cannot be read ({error}); {remedy}") from None
    version = np.asarray(arrays.pop("format_version", FORMAT_VERSION)).tolist()
    if version != FORMAT_VERSION:
        raise DataError(f"{path}: has format version {version}, and this code reads {FORMAT_VERSION}; {remedy}")
    if missing := [name for name in required if name not in arrays]:
        raise DataError(f"{path}: has no array named {' or '.join(missing)}; {remedy}")
    return arrays
