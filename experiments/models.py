"""Image models for `torchfantom summarize`: classes covered, near-copies found, and CPU time for each photo.

It needs CIFAR-10's test images, and the photos of three Debian packages. The near-copies are simulated.
"""

import argparse
import io
import time
from collections.abc import Iterator, Sequence
from itertools import combinations
from pathlib import Path

import numpy as np
import torch
from benchmarks import shots
from benchmarks.measure import Row, Tables
from paper.datasets import Arrays, DataError, at_least, cifar10, run
from paper.options import add_data, add_out, data_folders
from PIL import Image

from torchfantom.cli.likeness import near_copies
from torchfantom.cli.quality import best_shot, quality
from torchfantom.cli.sources import Source
from torchfantom.cli.summary import Settings, choose
from torchfantom.vision import embed
from torchfantom.vision.pictures import to_jpeg

MODELS = ("pixels", "timm/resnet18.a1_in1k", "timm/resnet50.a1_in1k", "facebook/dinov2-small")
DRAWS = 20
SIZE = 10
BATCH_SIZE = 16


def classes_covered(model: str, cifar: Arrays, count: int) -> Row:
    """By the command's summaries of random halves of `count` images."""
    images, labels = cifar["images"][:count], cifar["labels"][:count]
    embeddings = embed(images, model, batch_size=BATCH_SIZE, device="cpu").numpy()
    settings = Settings(source="", size=SIZE, model=model, device="cpu")
    covered = []
    for draw in range(DRAWS):
        rows = np.random.default_rng(draw).permutation(len(images))[: len(images) // 2]
        summary = choose(Source(Path(), images=images[rows], embeddings=embeddings[rows]), settings)
        covered.append(len(set(labels[rows][summary.rows])))
    return {"classes": float(np.mean(covered)), "standard error": float(np.std(covered, ddof=1) / DRAWS**0.5)}


def copies_found(model: str, photos: list[Image.Image]) -> Row:
    """In one album of all the photos, their copies and their halves. The time includes loading the model."""
    album = []
    for photo in photos:
        album += [photo, *(Image.open(io.BytesIO(copy(photo))) for copy in shots.COPIES.values()), *shots.halves(photo)]
    started = time.process_time()
    embeddings = embed(album, model, batch_size=BATCH_SIZE, device="cpu").numpy()
    seconds = (time.process_time() - started) / len(album)
    source = Source(Path(), [""] * len(album), embeddings=embeddings, previews=[to_jpeg(picture) for picture in album])
    found = {tuple(pair) for test in near_copies(source, model) for pair in test.among(list(range(len(album))))}
    rows = np.arange(len(album)).reshape(len(photos), -1)  # [photos, versions]
    pairs = {
        "copies": [(own[0], copy) for own in rows for copy in own[1:-2]],
        "halves": [(own[-2], own[-1]) for own in rows],
        "unrelated": list(combinations(rows[:, 0], 2)),
    }
    counts = {f"of {len(some)} {kind}": len(found.intersection(some)) for kind, some in pairs.items()}
    return counts | {"CPU seconds a photo": seconds}


def originals_kept(photos: list[Image.Image]) -> Iterator[Row]:
    for name, copy in shots.WORSE.items():
        kept = 0
        for photo in photos:
            files = [copy(photo), shots.jpeg(photo)]
            kept += best_shot([quality(Image.open(io.BytesIO(file))) for file in files], list(map(len, files)))
        yield {"copy": name, f"of {len(photos)} originals": kept}


def main(argv: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    add = parser.add_argument
    add_data(parser, "cifar10/")
    add_out(parser)
    add("--share", type=Path, default=Path("/usr/share"), metavar="DIR", help=f"where {shots.PACKAGES} are installed")
    add("--models", nargs="+", default=MODELS, metavar="NAME", help=f"default: {' '.join(MODELS)}")
    add("--images", type=at_least(2 * SIZE), default=1000, metavar="N", help="of CIFAR-10 (default: %(default)s)")
    options = parser.parse_args(argv)
    folders = data_folders(options.data, cifar10.FOLDER)
    if (cifar := next(filter(None, (cifar10.load(folder) for folder in folders if folder.is_dir())), None)) is None:
        raise DataError(f"no CIFAR-10 in {' or '.join(map(str, folders))}; run `python datasets/cifar10.py`")
    photos = shots.photos(options.share)
    held_out = photos[1::2]  # a threshold was chosen on the others
    torch.set_num_threads(1)
    tables = Tables(options.out, "models", "CIFAR-10, and Debian's photos")
    tables.add("shots", "How often the original is preferred to a worse copy", originals_kept(photos))
    rows = (
        {"model": model} | classes_covered(model, cifar, options.images) | copies_found(model, held_out)
        for model in options.models
    )
    tables.add("models", f"Classes in a summary of {SIZE}, and pairs taken for near-copies", rows)


if __name__ == "__main__":
    run(main)
