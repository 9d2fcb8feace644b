"""Turn an image upright by its EXIF tag, whatever state the other tags are in."""

import struct
from contextlib import suppress

from PIL import ExifTags, Image

_TURNS = {
    2: Image.Transpose.FLIP_LEFT_RIGHT,
    3: Image.Transpose.ROTATE_180,
    4: Image.Transpose.FLIP_TOP_BOTTOM,
    5: Image.Transpose.TRANSPOSE,
    6: Image.Transpose.ROTATE_270,
    7: Image.Transpose.TRANSVERSE,
    8: Image.Transpose.ROTATE_90,
}
_METADATA = ("exif", "Raw profile type exif", "xmp", "XML:com.adobe.xmp")  # where Pillow looks for the tag
_ENTRY_BYTES = 12


def upright(image: Image.Image) -> Image.Image:
    """Return the image itself if it needs no turn, else a turned copy that no longer asks for one.

    Pillow's `exif_transpose` writes all the tags back, and fails if any of them is malformed.
    """
    image.load()  # this already turns a TIFF
    turn = _TURNS.get(_orientation(image) or 1)
    if turn is None:
        return image
    turned = image.transpose(turn)
    turned.info = {key: value for key, value in image.info.items() if key not in _METADATA}
    return turned


def _orientation(image: Image.Image) -> int | None:
    with suppress(Exception):  # the tag is absent, or the data is damaged in any of many ways
        return int(image.getexif()[ExifTags.Base.Orientation])
    with suppress(KeyError, AttributeError, struct.error):
        return _scan(image.info["exif"].removeprefix(b"Exif\0\0"))
    return None


def _scan(exif: bytes) -> int | None:
    """Look through the first table of tags. Pillow stops reading it at a tag whose value lies outside the data."""
    order = "<" if exif.startswith(b"II") else ">"
    (table,) = struct.unpack_from(f"{order}4xI", exif)
    (count,) = struct.unpack_from(f"{order}H", exif, table)
    for entry in range(count):
        tag, value = struct.unpack_from(f"{order}H6xH", exif, table + 2 + entry * _ENTRY_BYTES)
        if tag == ExifTags.Base.Orientation:
            return value
    return None
