"""How alike items are: which are near-copies, and which pick each one is most like."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import torch
from PIL import Image

from torchfantom import deduplicate
from torchfantom.cli.sources import Source
from torchfantom.inputs.models import PIXELS

# docs/images.md has the measurements behind these.
_PIXEL_CORRELATION = 0.9
# Networks differ too much for one cosine to suit all. These are shares of the mean cosine distance in the source.
_NETWORK_SHARE = 0.12
_SUPPLIED_SHARE = 0.025
# A frame that is both moved and blurred fails both tests narrowly. Its distances, in their units, add up to less.
_JOINT_DISTANCE = 4.4

_OUTLINE_SIDE = 16
_FAINT_CONTRAST = 0.01  # of white; pictures with less are told apart by their colour
_BLOCK_ROWS = 2048
_EXACT_ROWS = 50_000  # more rows than this are compared only within parts
_PART_ROWS = 4096
_LEAST_DISTANCE = 1e-6  # equal embeddings can differ by their rounding


@dataclass(frozen=True)
class NearCopies:
    """Two items are near-copies if the cosine of their vectors reaches the threshold."""

    vectors: np.ndarray  # [items, features]
    threshold: float

    def among(self, rows: list[int]) -> np.ndarray:
        """`[pairs, 2]`: the near-copies among these rows."""
        directions = _unit(self.vectors[rows])
        return np.array(rows, int)[np.argwhere(np.triu(directions @ directions.T >= self.threshold, 1))]

    def leaders(self, rows: np.ndarray, is_first: np.ndarray, device: str) -> np.ndarray:
        """For each of these rows, one that it is a near-copy of, or itself. Those marked as first lead."""
        found = rows.copy()
        places = np.arange(len(rows))
        parts = [places] if len(rows) <= _EXACT_ROWS else self._parts(rows, places, np.random.default_rng(0))
        for part in parts:
            own = rows[part]
            directions = torch.from_numpy(_unit(self.vectors[own])).to(device, torch.float32)
            leading = deduplicate(directions, self.threshold, scores=is_first[part].astype(float))
            found[part] = own[leading.numpy(force=True)]
        return found

    def _parts(self, rows: np.ndarray, places: np.ndarray, random: np.random.Generator) -> Iterator[np.ndarray]:
        """Keep halving the rows, by which of two random ones they are more like. Few near-copies are parted."""
        if len(places) <= _PART_ROWS:
            yield np.sort(places)
            return
        first, second = _unit(self.vectors[rows[random.choice(places, 2, replace=False)]])
        blocks = np.array_split(rows[places], len(places) // _BLOCK_ROWS + 1)
        sides = np.concatenate([_unit(self.vectors[block]) @ (first - second) for block in blocks])
        for half in np.array_split(places[np.argsort(sides, kind="stable")], 2):
            yield from self._parts(rows, half, random)


def near_copies(source: Source, model: str | None) -> list[NearCopies]:
    """The tests that apply: by the pixels, by the embeddings of a network or the user's own, and by both."""
    tests = []
    if source.has_pictures:
        outlines = np.stack([_outline(source.small_picture(row)) for row in range(len(source))])
        tests.append(NearCopies(outlines, _PIXEL_CORRELATION))
    if model != PIXELS:
        embeddings = np.asarray(source.embeddings)
        share = _NETWORK_SHARE if model is not None and source.has_pictures else _SUPPLIED_SHARE
        distance = share * _mean_distance(embeddings)
        tests.append(NearCopies(embeddings, 1 - max(distance, _LEAST_DISTANCE)))
    if model not in (None, PIXELS) and source.has_pictures:
        tests.append(_joint(tests))
    return tests


def _joint(tests: list[NearCopies]) -> NearCopies:
    """The cosine of unit vectors that are scaled and joined is a weighted mean of their cosines."""
    weights = [1 / (1 - test.threshold) for test in tests]
    parts = [
        (weight**0.5 * _unit(test.vectors)).astype(np.float32) for weight, test in zip(weights, tests, strict=True)
    ]
    return NearCopies(np.hstack(parts), 1 - _JOINT_DISTANCE / sum(weights))


def members(embeddings: np.ndarray, picks: list[int], keeper: np.ndarray) -> dict[int, np.ndarray]:
    """For each pick, its near-copies and the rows that are more like it than like any other, the most alike first."""
    if not picks:
        return {}
    directions = _unit(embeddings[picks])
    cosines = (block @ directions.T for block in _unit_blocks(embeddings))
    nearest, cosine = map(np.concatenate, zip(*((block.argmax(1), block.max(1)) for block in cosines), strict=True))
    position_of = np.full(len(keeper), -1)
    position_of[picks] = range(len(picks))
    nearest = np.where(position_of[keeper] < 0, nearest, position_of[keeper])
    others = np.argsort(-cosine, kind="stable")
    others = others[~np.isin(others, picks)]
    return {pick: others[nearest[others] == position] for position, pick in enumerate(picks)}


def _outline(picture: Image.Image) -> np.ndarray:
    """A vector whose cosine with another is the correlation of two pictures, at a size that hides small shifts."""
    small = picture.resize((_OUTLINE_SIDE, _OUTLINE_SIDE), Image.Resampling.BILINEAR)
    pixels = np.asarray(small, np.float32).reshape(-1, 3) / 255
    colour = pixels.mean(0)
    weight = _FAINT_CONTRAST * _OUTLINE_SIDE
    return np.concatenate([(pixels - colour).ravel(), weight * colour, weight * (1 - colour)])


def _mean_distance(embeddings: np.ndarray) -> float:
    """One minus the mean cosine of all pairs."""
    centre = np.sum([block.sum(0) for block in _unit_blocks(embeddings)], axis=0) / len(embeddings)
    return 1 - float(centre @ centre)


def _unit_blocks(embeddings: np.ndarray) -> Iterator[np.ndarray]:
    return (_unit(embeddings[start : start + _BLOCK_ROWS]) for start in range(0, len(embeddings), _BLOCK_ROWS))


def _unit(rows: np.ndarray) -> np.ndarray:
    rows = rows.astype(float)
    lengths = np.linalg.norm(rows, axis=1, keepdims=True)
    return rows / np.where(lengths > 0, lengths, 1)
