"""Image summarization on CIFAR-10's 10,000 test images: the paper's Fig. 3a and 3b, on pixels and on embeddings.

The objective is Eq. 4 over all the images. A summary takes at most m images from each of airplane, automobile and
bird, at a total cost of at most c. The paper leaves two things open, which we read as follows.

Cost: the "normalized variance" of an image is the variance of its pixels with intensities scaled to [0, 1], about
0.04 for a typical image. On that scale the paper's budgets, 0.1 to 0.24, bind and still allow several images.
(`torchfantom summarize` divides this by the largest variance, so its budgets are about six times these.)

Similarity: the inner product is taken between unit vectors, with the mean image subtracted from pixels first, and a
negative product counts as zero. On raw pixels, a bright image would be every image's best representative.

Embeddings come from cifar10/test_embeddings.npz, which `python datasets/cifar10.py --embed` writes, or from --model.
With neither, only the paper's panels, on pixels, are drawn.
"""

from collections.abc import Sequence
from functools import lru_cache
from pathlib import Path

import numpy as np
from paper.datasets import Arrays, cifar10, note, run
from paper.options import find_data, make_parser, parse
from paper.results import Report
from paper.sweeps import Panel, Problem, Sweeper

from torchfantom import FacilityLocation, GroupLimits

CATEGORIES = ("airplane", "automobile", "bird")
AXIS_LABELS = {"budget": "budget c", "per_category": "images per category m"}
QUICK_IMAGES = 300


def panels(features: str) -> list[Panel]:
    budgets, limits = (0.16, 0.18, 0.2, 0.22, 0.24), (1, 2, 3, 4, 5)
    return [
        Panel("3a", f"{features}, m = 3", "budget", budgets, {"features": features, "per_category": 3}),
        Panel("3b", f"{features}, c = 0.1", "per_category", limits, {"features": features, "budget": 0.1}),
    ]


def generate() -> Arrays:
    """Noisy copies of one pattern per class, at varying contrast, with random projections as embeddings."""
    generator = np.random.default_rng(0)
    labels = np.arange(QUICK_IMAGES) % len(cifar10.CLASS_NAMES)
    patterns = generator.normal(size=(len(cifar10.CLASS_NAMES), 8, 8, 3))[labels]
    signal = patterns + generator.normal(size=patterns.shape)
    contrast = generator.uniform(12, 50, (QUICK_IMAGES, 1, 1, 1))
    images = (128 + contrast * signal).clip(0, 255).astype(np.uint8)
    projection = generator.normal(size=(signal[0].size, 32))
    return {
        "images": images,
        "labels": labels,
        "class_names": np.array(cifar10.CLASS_NAMES),
        "pixel_variance": cifar10.pixel_variance(images),
        "embeddings": np.maximum(signal.reshape(QUICK_IMAGES, -1) @ projection, 0),
    }


def feature_vectors(data: Arrays, features: str) -> np.ndarray:
    if features == "embeddings":
        return data["embeddings"].astype(np.float32)
    pixels = data["images"].reshape(len(data["images"]), -1).astype(np.float32)
    return pixels - pixels.mean(axis=0)


def main(argv: Sequence[str] | None = None) -> None:
    parser = make_parser(__doc__)
    parser.add_argument("--model", help="compute the embeddings with this model, such as facebook/dinov2-small")
    parser.add_argument("--weights", type=Path, metavar="FILE", help="the weights of --model, instead of a download")
    options = parse(parser, argv)
    if options.weights and not options.model:
        parser.error("--weights needs --model, to say which network they belong to")

    found = find_data(options, "cifar10", cifar10.load)
    data = found or generate()
    if options.quick:
        data = {name: array[:QUICK_IMAGES] for name, array in data.items()}
    if options.model:
        data["embeddings"] = cifar10.embeddings(
            data["images"], options.model, weights=options.weights, device=options.device
        )
    kinds = ["pixels", "embeddings"] if "embeddings" in data else ["pixels"]
    if "embeddings" not in data:
        note("no test_embeddings.npz beside the images, so pixels only; `python datasets/cifar10.py --embed` makes it")

    count = len(data["labels"])
    candidates = np.isin(data["class_names"][data["labels"]], CATEGORIES)

    @lru_cache(maxsize=1)  # the panels take one kind of features after the other, so one similarity matrix is enough
    def objective(features: str) -> FacilityLocation:
        vectors = feature_vectors(data, features)
        return FacilityLocation(vectors, metric="cosine", redundancy=1 / count, device=options.device)

    def build(features: str, per_category: int, budget: float) -> Problem:
        limits = [GroupLimits(data["labels"], per_category)]
        return Problem(objective(features), limits, data["pixel_variance"], budget, candidates)

    source = "CIFAR-10" if found else "generated data"
    report = Report("images", options, f"{source}: {count:,} images", generated=not found)
    swept = report.sweep(
        Sweeper(build, options.seed, options.quick), [panel for kind in kinds for panel in panels(kind)]
    )
    report.save(swept, AXIS_LABELS, categories=CATEGORIES, model=options.model)


if __name__ == "__main__":
    run(main)
