"""Open the SOURCE of `torchfantom summarize`: a folder, a table, an .npz, an .npy or CIFAR-10."""

import io
import os
import sys
from collections.abc import Sequence
from contextlib import redirect_stdout
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
from PIL import Image

from torchfantom.cli.quality import Quality, is_blank, quality
from torchfantom.cli.storage import PAGE_FILE, RECORD_FILE, ROWS_FILE, SHEET_FILE, cache_directory
from torchfantom.cli.tables import values
from torchfantom.cli.tables.formats import READERS, read_table
from torchfantom.cli.tables.table import Columns, Table
from torchfantom.runtime.extras import import_extra
from torchfantom.vision.files import read_image
from torchfantom.vision.folders import aliases, list_images
from torchfantom.vision.pictures import full_depth, to_jpeg, to_rgb

_CIFAR10 = "cifar10"
_CIFAR10_BATCHES = "cifar-10-batches-py"
_LOOSE_FILES = "."


@dataclass(frozen=True)
class Source:
    """A collection to summarize. It has at least one of `files`, `images`, `texts` and `embeddings`."""

    path: Path
    files: list[str] | None = None  # [items], relative to `path`
    images: np.ndarray | None = None  # [items, height, width], with or without a channel axis
    embeddings: np.ndarray | None = None  # [items, features]
    labels: np.ndarray | None = None  # [items], positions in `categories`
    categories: Sequence[str] = ()
    columns: dict[str, np.ndarray] = field(default_factory=dict)  # each [items]: what can serve as a cost
    previews: list[bytes] | None = None  # [items], small JPEGs of `files`, once those are embedded
    aliases: dict[str, str] = field(default_factory=dict)  # from a further link to a file, to its name in `files`
    skipped: Sequence[str] = ()  # the files that could not be read, once the others are embedded
    qualities: list[Quality] | None = None  # [items], of `files`, once those are embedded
    table: Table | None = None
    texts: list[str] | None = None  # [items], of the table, each on one line

    def __len__(self) -> int:
        if self.table is not None:
            return len(self.table)
        return next(len(rows) for rows in (self.files, self.images, self.embeddings) if rows is not None)

    @property
    def has_pictures(self) -> bool:
        return self.files is not None or self.images is not None

    def picture(self, row: int) -> Image.Image:
        """The item in RGB. Only for a source that `has_pictures`."""
        if self.files is not None:
            return read_image(self.path / self.files[row])
        return to_rgb(np.asarray(self.images)[row])

    def small_picture(self, row: int) -> Image.Image:
        """Likewise, where little detail is needed."""
        if self.previews is None:
            return self.picture(row)
        return Image.open(io.BytesIO(self.previews[row]), formats=["JPEG"])

    def preview(self, row: int) -> bytes:
        """Likewise, as a small JPEG."""
        return to_jpeg(self.picture(row)) if self.previews is None else self.previews[row]

    def quality(self, row: int) -> Quality:
        return quality(self.picture(row)) if self.qualities is None else self.qualities[row]

    def blanks(self) -> np.ndarray:
        """Bool `[items]`: pictures that show nothing, and rows with neither a text nor a vector of their own."""
        if self.qualities is not None:
            return np.array([shot.is_blank for shot in self.qualities])
        if self.has_pictures:
            return np.array([is_blank(self.picture(row)) for row in range(len(self))])
        if self.table is not None and self.texts is not None and self.table.named.embedding is None:
            return np.array([not text for text in self.texts])
        return np.zeros(len(self), bool)

    def excerpt(self, row: int, length: int) -> str:
        """The start of a table's text, or else of the row's other cells."""
        if self.texts is not None:
            text = self.texts[row]
        else:
            text = "" if self.table is None else values.one_line(self.table.described(row))
        return text if len(text) <= length else f"{text[: length - 1]}…"

    def name(self, row: int) -> str:
        return f"#{row}" if self.files is None else self.files[row]

    def category(self, row: int) -> str | None:
        return None if self.labels is None else self.categories[self.labels[row]]

    def within(self, categories: list[str]) -> np.ndarray:
        """Bool `[items]`: those that are in one of these categories, or that a link in one leads to."""
        inside = np.isin(self.categories, categories)[self.labels]
        linked = {name for alias, name in self.aliases.items() if _top(alias) in categories}
        inside[[row for row, name in enumerate(self.files or ()) if name in linked]] = True
        return inside


def open_source(name: str, named: Columns | None = None) -> Source:
    """Read a table or arrays, or list a folder's files without decoding them."""
    path = Path(os.path.expanduser(name))
    if not name or not path.exists():
        if name == _CIFAR10:
            return _cifar10(cache_directory() / _CIFAR10, download=True)
        raise FileNotFoundError(f"SOURCE {name!r} does not exist. Give a folder, a table, an .npz or {_CIFAR10}.")
    if (path / _CIFAR10_BATCHES).is_dir():
        return _cifar10(path, download=False)
    if path.is_dir():
        return _folder(path)
    if path.suffix.lower() in (".npz", ".npy"):
        return _from_arrays(path, _read_arrays(path))
    if path.suffix.lower() in READERS:
        return _from_table(path, named or Columns())
    raise ValueError(
        f"SOURCE {name!r} is not a folder, an .npz or an .npy, and no .csv, .tsv, .jsonl or .parquet. "
        "For images, give the folder they are in. Save a spreadsheet as CSV."
    )


def _from_table(path: Path, named: Columns) -> Source:
    table = read_table(path, named)
    labels, categories = (None, []) if named.group is None else values.categories(table, named.group)
    return Source(
        path,
        embeddings=None if named.embedding is None else values.vectors(table, named.embedding),
        labels=labels,
        categories=categories,
        columns={} if named.cost is None else {named.cost: values.costs(table, named.cost)},
        table=table,
        texts=None if named.text is None else values.texts(table, named.text),
    )


def _folder(path: Path) -> Source:
    names = list_images(path, ignores=lambda name: _is_summary(path / name))
    further = aliases(path, names)
    files = [name for name in names if name not in further]
    if not any("/" in name for name in names):
        return Source(path, files, aliases=further)
    categories = sorted({_top(name) for name in names})
    labels = np.searchsorted(categories, [_top(name) for name in files])
    return Source(path, files, labels=labels, categories=categories, aliases=further)


def _top(name: str) -> str:
    return name.partition("/")[0] if "/" in name else _LOOSE_FILES


def _is_summary(file: Path) -> bool:
    """Whether an earlier run wrote it."""
    return file.name in (RECORD_FILE, SHEET_FILE, PAGE_FILE, ROWS_FILE) and file.with_name(RECORD_FILE).exists()


def _cifar10(root: Path, *, download: bool) -> Source:
    dataset_type = import_extra("torchvision", "vision", "CIFAR-10", "give a folder or an .npz").datasets.CIFAR10
    try:
        with redirect_stdout(sys.stderr):
            dataset = dataset_type(str(root), train=False, download=download)
    except Exception as error:  # the network, the disk, the checksum or the archive
        raise OSError(
            f"could not {'download' if download else 'read'} CIFAR-10 ({error}). Fetch {dataset_type.url} another "
            f"way, unpack it, and give the folder that holds {_CIFAR10_BATCHES} as SOURCE."
        ) from error
    return Source(root, images=dataset.data, labels=np.array(dataset.targets), categories=dataset.classes)


def _read_arrays(path: Path) -> dict[str, np.ndarray]:
    with path.open("rb") as file:
        try:
            loaded = np.load(file, allow_pickle=False)
            if isinstance(loaded, np.ndarray):
                return {"images" if loaded.ndim > 2 else "embeddings": loaded}
            return {name: np.asarray(loaded[name]) for name in loaded.files}
        except MemoryError:
            raise
        except Exception as error:  # NumPy, zipfile and zlib each have their own
            raise ValueError(
                f"{path} is damaged, or holds pickled objects, which are never loaded. "
                "Write it again with numpy.save or numpy.savez, from arrays of numbers or strings."
            ) from error


def _from_arrays(path: Path, arrays: dict[str, np.ndarray]) -> Source:
    images = arrays.get("images")
    embeddings = arrays.get("embeddings")
    rows = images if embeddings is None else embeddings
    if rows is None:
        raise ValueError(f"{path} needs an array named images or embeddings, but has: {', '.join(arrays) or 'none'}.")
    if images is not None and images.ndim not in (3, 4):
        raise ValueError(f"{path}: images has shape {images.shape}. It must be [items, height, width(, channels)].")
    if embeddings is not None:
        _check_embeddings(path, embeddings)
    if rows.size == 0:
        raise ValueError(f"{path} is empty: its array has shape {rows.shape}. Give at least one item.")
    if images is not None:
        if len(images) != len(rows):
            raise ValueError(f"{path} has {len(images)} images but {len(rows)} embeddings. Give one of each per item.")
        to_rgb(images[0])  # a wrong layout or range shows now, not after the solver has run
    labels, categories = _categories(path, arrays, len(rows)) if "labels" in arrays else (None, [])
    columns = {name: a for name, a in arrays.items() if a.shape == (len(rows),) and a.dtype.kind in "buif"}
    return Source(path, None, full_depth(images), embeddings, labels, categories, columns)


def _check_embeddings(path: Path, embeddings: np.ndarray) -> None:
    if embeddings.ndim != 2 or embeddings.dtype.kind not in "buif":
        raise ValueError(
            f"{path}: embeddings is {embeddings.dtype} of shape {embeddings.shape}. It must be numbers of shape "
            "[items, features]."
        )
    bad = np.flatnonzero(~np.isfinite(embeddings).all(1))
    if len(bad):
        raise ValueError(f"{path}: {len(bad)} embeddings hold NaN or infinity, first row {bad[0]}. Fix or remove them.")


def _categories(path: Path, arrays: dict[str, np.ndarray], count: int) -> tuple[np.ndarray, list[str]]:
    """Return each item's position in the list of categories, and that list."""
    labels = arrays["labels"]
    class_names = arrays.get("class_names")
    if labels.shape not in ((count,), (count, 1)):
        raise ValueError(f"{path}: labels has shape {labels.shape}, but there are {count} items. Give one label each.")
    values, positions = np.unique(labels.ravel(), return_inverse=True)
    if class_names is not None and values.dtype.kind in "buif":
        if class_names.ndim != 1 or not np.isin(values, np.arange(len(class_names))).all():
            raise ValueError(
                f"{path}: labels run from {values[0]} to {values[-1]}, but class_names has shape {class_names.shape}. "
                "Each label must be a position in class_names."
            )
        values = class_names[values.astype(int)]
    names = [value.decode(errors="replace") if isinstance(value, bytes) else str(value) for value in values.tolist()]
    return positions, names
