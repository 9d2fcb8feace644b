"""Find the images in a folder, and the further links that lead to them."""

import os
from collections import Counter
from collections.abc import Callable, Hashable, Iterator
from pathlib import Path, PurePosixPath

from torchfantom.runtime.notices import warn

_ENDINGS = frozenset(
    {".jpg", ".jpeg", ".jpe", ".jfif", ".png", ".apng", ".gif", ".bmp", ".tif", ".tiff", ".webp", ".avif"}
    | {".jp2", ".mpo", ".tga", ".pbm", ".pgm", ".ppm", ".pnm", ".heic", ".heif", ".hif"}
)
_ENDINGS_SHOWN = 12


def list_images(folder: Path, ignores: Callable[[str], bool] = lambda name: False) -> list[str]:
    """Return the sorted paths, relative and with forward slashes, of the visible image files at any depth.

    One warning counts the other visible files, but for those whose path `ignores` accepts.
    """
    names = sorted(name for name in _walk(folder, "", frozenset()) if not ignores(name))
    images = [name for name in names if _ending(name) in _ENDINGS]
    others = Counter(ending for ending in map(_ending, names) if ending not in _ENDINGS)
    if not images:
        raise ValueError(
            f"{folder} holds no images{f', only {_tally(others)}' if others else ''}. "
            "Give a folder with JPEG, HEIC, PNG, TIFF, WebP or similar files in it."
        )
    if others:
        remedy = "To have RAW files or videos count, export them as JPEG."
        warn(f"passed over {_tally(others)} in {folder.absolute()}. {remedy}")
    return images


def identity(path: Path) -> Hashable:
    """Equal for all paths to one file, whether through symbolic or hard links."""
    try:
        status = path.stat()
    except OSError:
        return path
    return (status.st_dev, status.st_ino) if status.st_ino else os.path.realpath(path)  # some drives number no files


def aliases(folder: Path, names: list[str]) -> dict[str, str]:
    """Map each further name of a file to the one that counts: the first with no symbolic link in it, or the first."""
    names_of: dict[Hashable, list[str]] = {}
    for name in names:
        names_of.setdefault(identity(folder / name), []).append(name)
    root = folder.resolve()
    found: dict[str, str] = {}
    for same in names_of.values():
        if len(same) > 1:
            kept = next((name for name in same if (root / name).resolve() == root / name), same[0])
            found |= {name: kept for name in same if name != kept}
    return found


def _ending(name: str) -> str:
    return PurePosixPath(name).suffix.lower()


def _tally(endings: Counter[str]) -> str:
    """Such as `5 files (3 .cr2, 2 .mov)`."""
    parts = [f"{count:,} {ending or 'without an ending'}" for ending, count in endings.most_common(_ENDINGS_SHOWN)]
    if len(endings) > _ENDINGS_SHOWN:
        parts.append("…")
    return f"{endings.total():,} file{'s' * (endings.total() != 1)} ({', '.join(parts)})"


def _walk(folder: Path, prefix: str, ancestors: frozenset[Path]) -> Iterator[str]:
    real = folder.resolve()
    if real in ancestors:  # a link back up the tree
        return
    for path in folder.iterdir():
        if path.name.startswith("."):
            continue
        if os.path.isdir(path):
            try:
                yield from _walk(path, f"{prefix}{path.name}/", ancestors | {real})
            except OSError as error:
                warn(f"skipped {path}: {error.strerror}")
        # Opening a pipe or a device could block. A broken link stays in, to be reported when it is read.
        elif os.path.isfile(path) or not os.path.exists(path):
            yield prefix + path.name
