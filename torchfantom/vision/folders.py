"""Find the images in a folder."""

import os
from pathlib import Path

from torchfantom.runtime.notices import warn

# HEIC needs a Pillow plugin. It is listed so that such photos are reported as skipped, not passed over in silence.
_ENDINGS = frozenset(
    {".jpg", ".jpeg", ".jpe", ".jfif", ".png", ".apng", ".gif", ".bmp", ".tif", ".tiff", ".webp", ".avif"}
    | {".jp2", ".mpo", ".tga", ".pbm", ".pgm", ".ppm", ".pnm", ".heic", ".heif"}
)


def list_images(folder: Path) -> list[str]:
    """Return the sorted paths, relative and with forward slashes, of the visible image files at any depth."""
    names = sorted(_walk(folder, "", frozenset()))
    if not names:
        raise ValueError(f"{folder} holds no images. Give a folder with JPEG, PNG, TIFF, WebP or similar files in it.")
    return names


def _walk(folder: Path, prefix: str, ancestors: frozenset[Path]) -> list[str]:
    real = folder.resolve()
    if real in ancestors:  # a link back up the tree
        return []
    names = []
    for path in folder.iterdir():
        if path.name.startswith("."):
            continue
        if os.path.isdir(path):
            try:
                names += _walk(path, f"{prefix}{path.name}/", ancestors | {real})
            except OSError as error:
                warn(f"skipped {path}: {error.strerror}")
        # Opening a pipe or a device could block. A broken link stays in, to be reported when it is read.
        elif path.suffix.lower() in _ENDINGS and (os.path.isfile(path) or not os.path.exists(path)):
            names.append(prefix + path.name)
    return names
