"""Decode an image file. Pillow's limits and its list of formats are left as they are."""

import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np
from PIL import Image, JpegImagePlugin, UnidentifiedImageError

from torchfantom.runtime.extras import import_extra
from torchfantom.vision.pictures import to_rgb, white_level

# No torchvision classifier looks at more pixels per side, and JPEG decodes several times faster at a reduced scale.
_SUFFICIENT_SIDE = 640
# A JPEG may have this many times Pillow's limit of pixels. A progressive one needs memory for all of them at any scale.
_JPEG_ALLOWANCE = 5
_SIGNATURE_BYTES = 12
_JPEG = re.compile(rb"\xff\xd8\xff")
_HEIF = re.compile(rb"....ftyp(hei[cxms]|hev[cxms]|mif1|msf1)", re.DOTALL)
_DEEP_COLOUR = re.compile(r"RGBX?;16[BLN]")  # Pillow's names for layouts of 16 bits per channel


class UnreadableImageError(ValueError):
    """A file that cannot be used as an image."""


def read_image(path: Path, *, full_size: bool = False) -> Image.Image:
    """Decode a file to upright RGB. Unless `full_size` is set, a large JPEG is decoded at a reduced scale.

    The file's own number of pixels is in `info["pixels"]`.
    """
    try:
        with _open(path) as image:
            pixels = image.width * image.height
            if image.format == "EPS":  # decoding it would run the file as a PostScript program
                raise UnidentifiedImageError
            if not full_size:
                _check_size(image, _JPEG_ALLOWANCE if image.format == "JPEG" else 1)
                image.draft(None, (_SUFFICIENT_SIDE, _SUFFICIENT_SIDE))
            _check_size(image)
            is_deep = _DEEP_COLOUR.search(str(getattr(image, "tile", "")))
            image.load()
            rgb = _brightened(to_rgb(image)) if is_deep else to_rgb(image)
            rgb.info["pixels"] = pixels
            return rgb
    except Exception as error:  # Pillow's decoders report damage with a dozen unrelated exception types
        raise UnreadableImageError(f"{path}: {_explain(error)}") from error


@contextmanager
def quiet_decoders() -> Iterator[None]:
    """Silence Pillow's remarks on odd metadata and large sizes, which name no file. Enter it outside any threads."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", module=r"PIL\.")
        yield


def _open(path: Path) -> Image.Image:
    with path.open("rb") as file:
        signature = file.read(_SIGNATURE_BYTES)
    if _JPEG.match(signature):
        return JpegImagePlugin.JpegImageFile(path)  # `Image.open` would judge its size before the scale is reduced
    try:
        return Image.open(path)
    except UnidentifiedImageError:
        if not _HEIF.match(signature):
            raise
    return import_extra("pillow_heif", "vision", "HEIC").HeifImageFile(path)


def _brightened(image: Image.Image) -> Image.Image:
    """Scale colour of fewer than 16 bits that was stored in 16, of which Pillow has kept only the high byte."""
    high_bytes = np.asarray(image)
    white = white_level(int(high_bytes.max()) * 256) // 256
    return to_rgb(high_bytes / np.float32(white)) if 0 < white < 255 else image


def _check_size(image: Image.Image, allowance: int = 1) -> None:
    if Image.MAX_IMAGE_PIXELS and image.width * image.height > allowance * Image.MAX_IMAGE_PIXELS:
        raise Image.DecompressionBombError


def _explain(error: Exception) -> str:
    if isinstance(error, Image.DecompressionBombError):
        return f"too large, with more than {Image.MAX_IMAGE_PIXELS:,} pixels"
    if isinstance(error, UnidentifiedImageError | SyntaxError):  # the latter is a format's own word for the former
        return "damaged, or in a format that Pillow does not read"
    return getattr(error, "strerror", None) or str(error) or type(error).__name__
