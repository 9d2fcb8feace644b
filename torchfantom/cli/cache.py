"""Keep embeddings between runs: one file per source and model, one entry per image."""

import hashlib
import os
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np

from torchfantom.cli.storage import cache_directory, staged
from torchfantom.runtime.notices import warn

# Raise this when the layout changes, or when the same file and model would give other numbers.
FORMAT_VERSION = 1


class Entry(NamedTuple):
    """What is learnt from decoding one image."""

    embedding: np.ndarray  # [features], float32
    pixel_variance: float


def cache_file(source: Path, model_fingerprint: str) -> Path:
    """The file that holds the entries of this source under this model."""
    identity = os.fsencode(source.resolve()) + b"\0" + model_fingerprint.encode()
    return cache_directory() / "embeddings" / f"{hashlib.sha256(identity).hexdigest()[:32]}.npz"


def file_key(folder: Path, name: str) -> str:
    """A key that changes with the file. The change time catches edits that keep the size and modification time."""
    try:
        status = (folder / name).stat()
    except OSError:
        return ""  # never stored: reading the file will fail too, and say why
    return _digest(os.fsencode(f"{name}\0{status.st_size} {status.st_mtime_ns} {status.st_ctime_ns}"))


def array_key(image: np.ndarray) -> str:
    """A key that changes with the pixels."""
    return _digest(f"{image.shape} {image.dtype}".encode() + image.tobytes())


def load_entries(path: Path) -> dict[str, Entry]:
    """Return the stored entries by key; none if the file is absent, damaged or of another format."""
    try:
        with path.open("rb") as file, np.load(file, allow_pickle=False) as stored:
            if stored["format_version"] != FORMAT_VERSION:
                return {}
            rows = zip(stored["keys"].tolist(), stored["embeddings"], stored["pixel_variance"].tolist(), strict=True)
            return {key: Entry(embedding, variance) for key, embedding, variance in rows}
    except Exception:  # whatever is wrong with it, the remedy is to embed again
        return {}


def store_entries(path: Path, entries: dict[str, Entry]) -> None:
    """Replace the stored entries. Failing to is only worth a warning."""
    write = partial(
        np.savez,
        format_version=FORMAT_VERSION,
        keys=list(entries),
        embeddings=np.stack([entry.embedding for entry in entries.values()]),
        pixel_variance=[entry.pixel_variance for entry in entries.values()],
    )
    try:
        path.parent.mkdir(parents=True, exist_ok=True, mode=0o700)  # "pixels" entries are thumbnails of private photos
        with staged(path, write) as complete:
            complete.replace(path)
    except OSError as error:
        warn(
            f"embeddings were not cached in {path.parent} ({error.strerror}). Set XDG_CACHE_HOME to a writable folder."
        )


def _digest(data: bytes) -> str:
    return hashlib.blake2b(data, digest_size=16).hexdigest()
