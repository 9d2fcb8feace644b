"""Real photos from Debian's packages, and simulated near-copies of them."""

import io
from collections.abc import Callable
from pathlib import Path

import numpy as np
from paper.datasets import DataError
from PIL import Image, ImageEnhance, ImageFilter
from scipy.ndimage import uniform_filter1d

PACKAGES = "mate-backgrounds opencv-doc plasma-workspace-wallpapers"

_WALLPAPERS = "Autumn BytheWater ColdRipple ColorfulCups DarkestHour EveningGlow FallenLeaf Grey Kite OneStandsOut Path"
_SAMPLES = (
    "aero1 aero3 aloeL apple baboon basketball1 board building butterfly chicky_512 ela_original fruits graf1 home "
    "left01 leuvenA messi5 orange rubberwhale1 smarties squirrel_cls starry_night stuff sudoku"
)
_PATTERNS = [
    "backgrounds/mate/nature/*.jpg",
    "doc/opencv-doc/examples/text/scenetext0?.jpg",
    *(f"wallpapers/{name}/contents/images/2560x1600.jpg" for name in _WALLPAPERS.split()),
    *(f"doc/opencv-doc/examples/data/{name}.*g" for name in _SAMPLES.split()),
]
_LONGEST_SIDE = 1280


def photos(share: Path) -> list[Image.Image]:
    """Unrelated photos, from the folder that the packages install into."""
    files = [file for pattern in _PATTERNS for file in sorted(share.glob(pattern))]
    if not files:
        raise DataError(f"{share}: holds none of the photos; run `apt-get install {PACKAGES}`, or give --share")
    pictures = [Image.open(file).convert("RGB") for file in files]
    for picture in pictures:
        picture.thumbnail((_LONGEST_SIDE, _LONGEST_SIDE))
    return pictures


def jpeg(picture: Image.Image, quality: int = 90) -> bytes:
    content = io.BytesIO()
    picture.save(content, "JPEG", quality=quality)
    return content.getvalue()


def halves(photo: Image.Image) -> list[Image.Image]:
    """Two different pictures of one scene."""
    middle = photo.width // 2
    return [photo.crop((0, 0, middle, photo.height)), photo.crop((middle, 0, photo.width, photo.height))]


def _cropped(photo: Image.Image, margin: float, shift: float = 0.0) -> Image.Image:
    left, right = (round(share * photo.width) for share in (margin + shift, 1 - margin + shift))
    top, bottom = (round(share * photo.height) for share in (margin, 1 - margin))
    return photo.crop((left, top, right, bottom))


def _moved(photo: Image.Image) -> Image.Image:
    return _cropped(photo.rotate(2, Image.Resampling.BICUBIC), 0.05, shift=0.03)


def _shaken(photo: Image.Image) -> Image.Image:
    return Image.fromarray(uniform_filter1d(np.asarray(photo), photo.width // 60, axis=1))


# Each makes the file of a near-copy. No one would prefer one of the worse to the original.
WORSE: dict[str, Callable[[Image.Image], bytes]] = {
    "small": lambda photo: jpeg(photo.reduce(3), 40),
    "blurred": lambda photo: jpeg(photo.filter(ImageFilter.GaussianBlur(photo.width / 250))),
    "shaken": lambda photo: jpeg(_shaken(photo)),
}
COPIES = WORSE | {
    "brighter": lambda photo: jpeg(ImageEnhance.Brightness(photo).enhance(1.3)),
    "cropped": lambda photo: jpeg(_cropped(photo, 0.05)),
    "moved": lambda photo: jpeg(_moved(photo)),
    "moved and shaken": lambda photo: jpeg(_shaken(_moved(photo))),
}
