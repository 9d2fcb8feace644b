"""Turn one image, in whatever form it comes, into 8-bit RGB, a tensor or a small JPEG."""

import io
from collections.abc import Callable
from typing import Any

import numpy as np
import torch
from PIL import Image

from torchfantom.vision.orientation import upright

Picture = Image.Image | np.ndarray | torch.Tensor
Transform = Callable[[Image.Image], torch.Tensor]
Backbone = tuple[torch.nn.Module, Transform]  # a network, and the preprocessing that it was trained with

PREVIEW_SIDE = 128

_JPEG_QUALITY = 70
_OVERSHOOT = 1e-3  # of white, which resampling in floating point may add
_CHANNEL_COUNTS = (1, 3, 4)
# Sensors give 8, 10, 12, 14 or 16 bits, and files and arrays hold them all in 16 without saying which.
_WHITE_LEVELS = tuple(2**bits - 1 for bits in (8, 10, 12, 14, 16))


def to_rgb(picture: Picture) -> Image.Image:
    """Return the picture upright in 8-bit RGB, with white behind any transparency. It may be the picture itself."""
    if isinstance(picture, Image.Image):
        image = upright(picture)
    else:
        levels = _eight_bit(_channels_last(picture))
        image = Image.fromarray(levels[..., 0] if levels.shape[2] == 1 else levels)
    if image.mode.startswith(("I", "F")):
        image = _shallow_grey(image)
    if image.has_transparency_data:
        image = Image.alpha_composite(Image.new("RGBA", image.size, "white"), image.convert("RGBA"))
    return image if image.mode == "RGB" else image.convert("RGB")


def to_tensor(picture: Picture) -> torch.Tensor:
    """Return floats `[channels, height, width]`. Integers are scaled to [0, 1]; floats keep their values."""
    values = np.asarray(to_rgb(picture)) if isinstance(picture, Image.Image) else _channels_last(picture)
    if values.dtype.kind != "f":
        values = _eight_bit(values) / np.float32(255)
    return torch.from_numpy(values.transpose(2, 0, 1).copy())


def to_jpeg(picture: Image.Image, side: int = PREVIEW_SIDE) -> bytes:
    """An RGB picture, reduced to fit a square, and without its metadata."""
    small = picture.reduce(max(max(picture.size) // side, 1))  # a copy, and far quicker than resampling all pixels
    content = io.BytesIO()
    small.thumbnail((side, side))
    small.info = {}
    small.save(content, "JPEG", quality=_JPEG_QUALITY, optimize=True)
    return content.getvalue()


def pixel_variance(image: Image.Image) -> float:
    """The variance of all red, green and blue values of an RGB image, on a scale of 0 to 1."""
    counts = np.reshape(image.histogram(), (3, 256)).sum(0)
    levels = np.arange(256)
    return float(np.average((levels - np.average(levels, weights=counts)) ** 2, weights=counts)) / 255**2


def white_level(brightest: float) -> float:
    """The white of the least usual bit depth that holds this value."""
    return next((white for white in _WHITE_LEVELS if brightest <= white), brightest)


def full_depth(pixels: Any) -> Any:
    """Stretch a uint16 array or tensor that uses fewer bits over all 16. Anything else is returned as it is."""
    if isinstance(pixels, torch.Tensor) and pixels.dtype == torch.uint16:
        return torch.from_numpy(full_depth(pixels.numpy(force=True)))
    if not isinstance(pixels, np.ndarray) or pixels.dtype.name != "uint16":
        return pixels
    stretch = _WHITE_LEVELS[-1] // int(white_level(pixels.max(initial=0)))
    return pixels * np.uint16(stretch) if stretch > 1 else pixels


def _channels_last(picture: np.ndarray | torch.Tensor) -> np.ndarray:
    """Return `[height, width, channels]`. Where both layouts fit, a tensor is channels-first and an array is not."""
    if isinstance(picture, torch.Tensor):
        values = (picture.float() if picture.dtype == torch.bfloat16 else picture).numpy(force=True)
    else:
        values = picture
    if values.ndim == 2:
        values = values[..., None]
    elif values.ndim == 3:
        first = values.shape[0] in _CHANNEL_COUNTS
        last = values.shape[2] in _CHANNEL_COUNTS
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
    slack = white * _OVERSHOOT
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
    brightest = float(values.max())
    white = max(1.0, brightest) if image.mode == "F" else white_level(brightest)
    return Image.fromarray(np.rint((values - black) * (255 / (white - black))).astype(np.uint8))
