"""Keep embeddings between runs: one file per source and model, one entry per image or text."""

import hashlib
import os
import time
from dataclasses import dataclass
from functools import partial
from itertools import pairwise
from pathlib import Path
from typing import Self

import numpy as np

from torchfantom.cli.quality import SCALES, Quality
from torchfantom.cli.storage import cache_directory, remove_abandoned_drafts, staged
from torchfantom.runtime.notices import warn

# Raise this when the layout changes, or when the same file and model would give other numbers.
FORMAT_VERSION = 1

_UNMEASURED = np.full(2 + len(SCALES), np.nan)  # the stored row of an entry without a quality
_SAVE_SECONDS = 1.0
_WORK_PER_SAVE = 20  # each save writes the whole file, so the next waits this many times as long as it took


@dataclass(frozen=True)
class Entry:
    """What is learnt from one image or text."""

    embedding: np.ndarray  # [features], float32
    pixel_variance: float = 0.0
    preview: bytes = b""  # a JPEG, which spares later runs the decoding; only files have one, and a quality
    quality: Quality | None = None


class Cache:
    """The entries that a file has for `keys`. New ones are saved as they come, and at the end of a `with` block.

    Without a path, they are only held in memory. Failing to save is only worth a warning.
    """

    def __init__(self, path: Path | None, keys: list[str]) -> None:
        stored = {} if path is None else _load(path)
        self.entries = {key: stored[key] for key in keys if key in stored}
        self._path = path
        self._keys = keys
        self._is_saved = len(self.entries) == len(stored)
        self._due = time.monotonic() + _SAVE_SECONDS

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._save()

    def missing(self) -> list[int]:
        """The positions of the keys that have no entry."""
        return [row for row, key in enumerate(self._keys) if key not in self.entries]

    def update(self, entries: dict[str, Entry]) -> None:
        self.entries.update(entries)
        self._is_saved = False
        if time.monotonic() >= self._due:
            self._save()

    def _save(self) -> None:
        if self._path is None or self._is_saved or not self.entries:
            return
        started = time.monotonic()
        try:
            _store(self._path, self.entries)
        except OSError as error:
            remedy = "Set XDG_CACHE_HOME to a writable folder."
            warn(f"embeddings were not cached in {self._path.parent} ({error.strerror}). {remedy}")
            self._path = None
        self._is_saved = True
        self._due = time.monotonic() + max(_SAVE_SECONDS, _WORK_PER_SAVE * (time.monotonic() - started))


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


def text_key(text: str) -> str:
    return _digest(text.encode())


def _load(path: Path) -> dict[str, Entry]:
    """Return the stored entries by key; none if the file is absent, damaged or of another format."""
    try:
        with path.open("rb") as file, np.load(file, allow_pickle=False) as stored:
            if stored["format_version"] != FORMAT_VERSION:
                return {}
            keys = stored["keys"].tolist()
            # Earlier releases kept no previews, or no qualities.
            joined = stored.get("previews", np.empty(0)).tobytes()
            previews = [joined[start:end] for start, end in pairwise([0, *stored.get("preview_ends", [0] * len(keys))])]
            measures = stored.get("qualities", [_UNMEASURED] * len(keys))
            qualities = [None if np.isnan(row[0]) else Quality(bool(row[0]), int(row[1]), row[2:]) for row in measures]
            rows = zip(stored["embeddings"], stored["pixel_variance"].tolist(), previews, qualities, strict=True)
            return {key: Entry(*row) for key, row in zip(keys, rows, strict=True)}
    except Exception:  # whatever is wrong with it, the remedy is to embed again
        return {}


def _store(path: Path, entries: dict[str, Entry]) -> None:
    write = partial(
        np.savez,
        format_version=FORMAT_VERSION,
        keys=list(entries),
        embeddings=np.stack([entry.embedding for entry in entries.values()]),
        pixel_variance=[entry.pixel_variance for entry in entries.values()],
        previews=np.frombuffer(b"".join(entry.preview for entry in entries.values()), np.uint8),
        preview_ends=np.cumsum([len(entry.preview) for entry in entries.values()]),
        qualities=[np.hstack(entry.quality) if entry.quality else _UNMEASURED for entry in entries.values()],
    )
    path.parent.mkdir(parents=True, exist_ok=True, mode=0o700)  # it holds small copies of private photos
    remove_abandoned_drafts(path.parent)
    with staged(path, write) as complete:
        complete.replace(path)


def _digest(data: bytes) -> str:
    return hashlib.blake2b(data, digest_size=16).hexdigest()
