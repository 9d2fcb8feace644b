"""Small JPEG copies of pictures. They are cached, so that a later run need not decode every photo again."""

import io

from PIL import Image

PREVIEW_SIDE = 128

_QUALITY = 70


def to_jpeg(picture: Image.Image, side: int = PREVIEW_SIDE) -> bytes:
    """An RGB picture, reduced to fit a square, and without its metadata."""
    small = picture.reduce(max(max(picture.size) // side, 1))  # a copy, and far quicker than resampling all pixels
    content = io.BytesIO()
    small.thumbnail((side, side))
    small.info = {}
    small.save(content, "JPEG", quality=_QUALITY, optimize=True)
    return content.getvalue()


def from_jpeg(content: bytes) -> Image.Image:
    return Image.open(io.BytesIO(content), formats=["JPEG"])
