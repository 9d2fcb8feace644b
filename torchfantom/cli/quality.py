"""How good a shot is: whether it shows anything, and which of its near-copies is the best."""

from collections.abc import Sequence
from functools import cache
from typing import NamedTuple

import numpy as np
from PIL import Image

SCALES = (24, 48, 96, 192, 384, 768)  # lengths of the longer side, at which sharpness is measured

_AS_SHARP = 0.85  # of the sharpest; compression and resampling change sharpness by less than this
_EQUALLY_SHARP = 0.985  # at the scale where they change it least
_ARTEFACTS = 0.2  # the sharpness that noise and the blocks of JPEG can give a soft picture
_AS_LARGE = 0.8  # of the most pixels
_BLANK_SCALES = (64, 16)
_SPECK_SCALE = 384  # at which stars and pencil lines still show
_MOST_SPECKS = 20  # dust and hot pixels
# These are in grey levels, of 255.
_PLAIN_CONTRAST = 16  # a picture with a higher standard deviation is not blank
_FAINTEST_DETAIL = 3
_FAINTEST_SPECK = 14
_MOST_NOISE = 3  # at the first of the blank scales; more than this is texture
_NOISE_PEAK = 6  # standard deviations, which noise does not reach
_MEDIAN_DEVIATION = 0.674  # of normal noise, in standard deviations
_MEDIAN_STEP = 0.954  # likewise, between two samples of it


class Quality(NamedTuple):
    is_blank: bool
    pixels: int  # of the file, which may have been decoded at a smaller scale
    sharpness: np.ndarray  # [scales], 0 at those that are larger than the picture


def quality(picture: Image.Image) -> Quality:
    sharpness = np.zeros(len(SCALES))
    smaller = picture.convert("L")
    for position, side in reversed(list(enumerate(SCALES))):
        if side <= max(picture.size):
            smaller = _scaled(smaller, side, Image.Resampling.LANCZOS)
            sharpness[position] = _sharpness(np.asarray(smaller))
    return Quality(is_blank(picture), picture.info.get("pixels", picture.width * picture.height), sharpness)


def is_blank(picture: Image.Image) -> bool:
    """Whether nothing stands out from noise and smooth shading, as with a lens cap or a bare wall."""
    colours = np.asarray(picture.resize((_BLANK_SCALES[-1],) * 2, Image.Resampling.BOX))
    if colours.std((0, 1)).max() > _PLAIN_CONTRAST:
        return False
    grey = picture.convert("L")
    levels = [np.asarray(_scaled(grey, side, Image.Resampling.BOX)) for side in _BLANK_SCALES]
    finest = levels[0]
    steps = np.abs(np.diff(finest.ravel(), append=finest[-1, -1]))
    noise = min(np.median(steps) / _MEDIAN_STEP, _MOST_NOISE)
    for level in levels:
        averaged_noise = noise * np.sqrt(level.size / finest.size)
        if np.abs(_without_shading(level)).max() > max(_NOISE_PEAK * averaged_noise, _FAINTEST_DETAIL):
            return False
    detail = np.abs(_without_shading(np.asarray(_scaled(grey, _SPECK_SCALE, Image.Resampling.BOX))))
    specks = detail > max(_NOISE_PEAK * float(np.median(detail)) / _MEDIAN_DEVIATION, _FAINTEST_SPECK)
    return bool(specks.sum() <= _MOST_SPECKS)


def best_shot(shots: Sequence[Quality], file_sizes: Sequence[int]) -> int:
    """The position of the sharpest of these near-copies, or of the largest of those that are about as sharp.

    They are compared from coarse to fine, each for as long as it has the pixels. So a small copy beats a large one
    only if that looks blurred at the small one's size.
    """
    pixels = np.array([shot.pixels for shot in shots])
    sharpness = np.array([shot.sharpness for shot in shots])  # [shots, scales]
    # The finest scale of a reduced copy mostly shows how it was resampled.
    is_reduced = pixels < _AS_LARGE * pixels.max()
    sharpness[is_reduced, np.count_nonzero(sharpness[is_reduced], axis=1) - 1] = 0
    remains = np.ones(len(shots), bool)
    for at_scale in sharpness.T:
        above_noise = (at_scale**4 + _ARTEFACTS**4) ** 0.25
        remains &= (at_scale == 0) | (above_noise >= _AS_SHARP * above_noise[remains].max())
    # In a picture that is soft to begin with, blur takes only a little, but it does so at every scale.
    finalists: list[int] = np.flatnonzero(remains).tolist()
    shared = sharpness[:, 1:][:, (sharpness[finalists, 1:] > 0).all(0)]
    if shared.shape[1] > 1:
        sharpest = shared[max(finalists, key=lambda shot: shared[shot].prod())]
        finalists = [shot for shot in finalists if (shared[shot] > _EQUALLY_SHARP * sharpest).any()]
    return max(finalists, key=lambda shot: (pixels[shot], file_sizes[shot], sharpness[shot].sum()))


def _sharpness(grey: np.ndarray) -> float:
    """The steepness of the strongest edges beside the contrast, as a geometric mean over four directions.

    Fourth powers let edges outweigh noise and the blocks of JPEG. A shaken camera blurs one direction only.
    """
    if min(grey.shape) < 2 or not grey.std():
        return 0.0
    across, down = np.diff(grey, axis=1), np.diff(grey, axis=0)
    falling = grey[1:, 1:] - grey[:-1, :-1]
    rising = grey[1:, :-1] - grey[:-1, 1:]
    steepness = [np.square(np.square(steps)).mean() ** 0.25 for steps in (across, down, falling, rising)]
    return float(np.prod(steepness) ** (1 / len(steepness)) / grey.std())


def _scaled(grey: Image.Image, side: int, method: Image.Resampling) -> Image.Image:
    """In floats, with a longer side of at most `side`."""
    scale = min(side / max(grey.size), 1)
    width, height = (max(round(length * scale), 1) for length in grey.size)
    return grey.convert("F").resize((width, height), method)


def _without_shading(grey: np.ndarray) -> np.ndarray:
    """What is left after a quadratic surface is fitted and subtracted."""
    down, across = map(_quadratics, grey.shape)
    return grey - down @ (down.T @ grey @ across) @ across.T


@cache
def _quadratics(length: int) -> np.ndarray:
    """`[length, 3]`: an orthonormal basis of the polynomials of degree two."""
    return np.linalg.qr(np.vander(np.linspace(-1, 1, length), 3)).Q
