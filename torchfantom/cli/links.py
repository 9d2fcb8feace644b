"""Count a file once, however many links lead to it."""

import os
from collections.abc import Hashable
from pathlib import Path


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
