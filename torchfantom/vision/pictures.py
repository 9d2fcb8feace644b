"""Turn one image, in whatever form it comes, into 8-bit RGB or into a tensor."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import numpy as np
import torch
from PIL import Image, ImageOps, UnidentifiedImageError

Picture = Image.Image | np.ndarray | torch.Tensor

_CHANNEL_COUNTS = (1, 3, 4)
# No torchvision classifier looks at more pixels per side, and JPEG decodes several times faster at a reduced scale.
_SUFFICIENT_SIDE = 640


class UnreadableImageError(ValueError):
    """A file that cannot be used as an image."""


def read_image(path: Path, *, full_size: bool = False) -> Image.Image:
    """Decode a file to upright RGB. Unless `full_size` is set, a large JPEG is decoded at a reduced scale."""
    try:
        with Image.open(path) as image:
            if image.format == "EPS":  # decoding it would run the file as a PostScript program
                raise UnidentifiedImageError
            if not full_size:
                image.draft(None, (_SUFFICIENT_SIDE, _SUFFICIENT_SIDE))
            if Image.MAX_IMAGE_PIXELS and image.width * image.height > Image.MAX_IMAGE_PIXELS:
                raise Image.DecompressionBombError
            image.load()
            return to_rgb(image)
    except Exception as error:  # Pillow's decoders report damage with a dozen unrelated exception types
        raise UnreadableImageError(f"{path}: {_explain(error)}") from error


@contextmanager
def quiet_decoders() -> Iterator[None]:
    """Silence Pillow's remarks on odd metadata and large sizes, which name no file. Enter it outside any threads."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", module=r"PIL\.")
        yield


def to_rgb(picture: Picture) -> Image.Image:
    """Return an upright 8-bit RGB copy, with white behind any transparency."""
    if isinstance(picture, Image.Image):
        image = picture
        with suppress(Exception):  # damaged EXIF data is no reason to lose the pixels
            image = ImageOps.exif_transpose(picture) or picture
    else:
        levels = _eight_bit(_channels_last(picture))
        image = Image.fromarray(levels[..., 0] if levels.shape[2] == 1 else levels)
    if image.mode.startswith(("I", "F")):
        image = _shallow_grey(image)
    if image.has_transparency_data:
        image = Image.alpha_composite(Image.new("RGBA", image.size, "white"), image.convert("RGBA"))
    return image.convert("RGB")


def to_tensor(picture: Picture) -> torch.Tensor:
    """Return floats `[channels, height, width]`. Integers are scaled to [0, 1]; floats keep their values."""
    values = np.asarray(to_rgb(picture)) if isinstance(picture, Image.Image) else _channels_last(picture)
    if values.dtype.kind != "f":
        values = _eight_bit(values) / np.float32(255)
    return torch.from_numpy(values.transpose(2, 0, 1).copy())


def pixel_variance(image: Image.Image) -> float:
    """The variance of all red, green and blue values of an RGB image, on a scale of 0 to 1."""
    counts = np.reshape(image.histogram(), (3, 256)).sum(0)
    levels = np.arange(256)
    return float(np.average((levels - np.average(levels, weights=counts)) ** 2, weights=counts)) / 255**2


def _explain(error: Exception) -> str:
    if isinstance(error, Image.DecompressionBombError):
        return f"too large, with more than {Image.MAX_IMAGE_PIXELS:,} pixels"
    if isinstance(error, UnidentifiedImageError):
        return "damaged, or in a format that Pillow does not read"
    return getattr(error, "strerror", None) or str(error) or type(error).__name__


def _channels_last(picture: np.ndarray | torch.Tensor) -> np.ndarray:
    """Return `[height, width, channels]`. Where both layouts fit, a tensor is channels-first and an array is not."""
    if isinstance(picture, torch.Tensor):
        values = (picture.float() if picture.dtype == torch.bfloat16 else picture).numpy(force=True)
    else:
        values = picture
    if values.ndim == 2:
        values = values[..., None]
    elif values.ndim == 3:
        first, last = values.shape[0] in _CHANNEL_COUNTS, values.shape[2] in _CHANNEL_COUNTS
        if first and (isinstance(picture, torch.Tensor) or not last):
            values = values.transpose(1, 2, 0)
    if values.ndim != 3 or values.shape[2] not in _CHANNEL_COUNTS or values.size == 0:
        raise ValueError(
            f"images holds an image of shape {tuple(picture.shape)}. Each must be [height, width], "
            "[height, width, channels] or [channels, height, width], with 1, 3 or 4 channels."
        )
    return values


def _eight_bit(values: np.ndarray) -> np.ndarray:
    if values.dtype == np.uint8:
        return values
    if values.dtype.kind not in "buif":
        raise ValueError(f"images has dtype {values.dtype}, which is not pixel data. Use uint8, uint16 or floats.")
    white = 1 if values.dtype.kind in "bf" else 65535 if values.dtype.name == "uint16" else 255
    low, high = float(values.min()), float(values.max())
    slack = white * 1e-3  # resampling in floating point overshoots slightly
    if not (low >= -slack and high <= white + slack):
        raise ValueError(
            f"images holds {values.dtype} values from {low:g} to {high:g}, but they must lie between 0 and {white}. "
            "Rescale them, and leave normalization to the model's own preprocessing."
        )
    return np.rint(values.astype(np.float32) * (255 / white)).astype(np.uint8)


def _shallow_grey(image: Image.Image) -> Image.Image:
    """Scale 16-bit, 32-bit and floating-point grey to 8 bits, where Pillow's own conversion would clip to white."""
    values = np.nan_to_num(np.asarray(image, dtype=np.float32), posinf=0, neginf=0)
    black = min(0.0, float(values.min()))
    white = max(1.0 if image.mode == "F" else 65535.0, float(values.max()))
    return Image.fromarray(np.rint((values - black) * (255 / (white - black))).astype(np.uint8))
