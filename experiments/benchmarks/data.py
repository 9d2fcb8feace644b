"""What the benchmarks run on: CIFAR-10 if it is at hand, else generated points."""

from pathlib import Path
from typing import NamedTuple

import numpy as np
from paper.options import data_folders

from torchfantom import GroupLimits, Knapsack
from torchfantom.constraints.base import Constraint

_ROWS_AT_ONCE = 2**16


class Collection(NamedTuple):
    name: str
    features: np.ndarray  # [items, features] float32
    labels: np.ndarray  # [items]
    costs: np.ndarray  # [items], up to 1

    def first(self, n: int) -> "Collection":
        return Collection(self.name, self.features[:n], self.labels[:n], self.costs[:n])

    def limits(self, per_class: int = 3, budget: float = 3.0) -> list[Constraint]:
        return [GroupLimits(self.labels, per_class), Knapsack(self.costs, budget)]


def fill_with_clusters(points: np.ndarray, classes: int) -> tuple[np.ndarray, np.ndarray]:
    """Make the rows 3,000 clusters of uneven size around 50 centres. Return their labels, and uniform costs."""
    random, n, features = np.random.default_rng(0), len(points), points.shape[1]
    centres = random.normal(size=(50, features))[random.integers(50, size=3000)]
    centres = (centres + 0.8 * random.normal(size=centres.shape)).astype(np.float32)
    sizes = np.arange(1, 3001) ** -0.7
    cluster = random.choice(3000, n, p=sizes / sizes.sum())
    for start in range(0, n, _ROWS_AT_ONCE):
        own = cluster[start : start + _ROWS_AT_ONCE]
        points[start : start + len(own)] = 0.6 * random.standard_normal((len(own), features), np.float32) + centres[own]
    return cluster % classes, random.random(n)


def generated(n: int) -> Collection:
    """With no negative feature, like a network's embeddings."""
    points = np.empty((n, 64), np.float32)
    labels, costs = fill_with_clusters(points, classes=10)
    return Collection("generated", points.clip(min=0), labels, costs)


def _cifar_file(folder: Path | None, name: str) -> Path | None:
    return next((path for place in data_folders(folder, "cifar10") if (path := place / name).exists()), None)


def embeddings(folder: Path | None, n: int, split: str = "test") -> Collection:
    if (path := _cifar_file(folder, f"{split}_embeddings.npz")) is None:
        return generated(n)
    with np.load(path) as file:
        variance = file.get("pixel_variance", np.random.default_rng(0).random(len(file["labels"]))).astype(float)
        points = file["embeddings"].astype(np.float32)
        return Collection("CIFAR-10 embeddings", points, file["labels"], variance / variance.max()).first(n)


def kernel(folder: Path | None, n: int) -> np.ndarray:
    """The cosine of mean-centred CIFAR-10 pixels, or of generated points, with negatives at zero."""
    if (path := _cifar_file(folder, "test_images.npz")) is None:
        points = generated(n).features
    else:
        with np.load(path) as file:
            points = file["images"][:n].astype(np.float32)
        points = points.reshape(len(points), -1)
    return cosine(points - points.mean(0)).clip(min=0)


def cosine(points: np.ndarray) -> np.ndarray:
    unit = points / np.linalg.norm(points, axis=1, keepdims=True)
    return unit @ unit.T
