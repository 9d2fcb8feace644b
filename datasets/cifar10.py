"""Turn a published CIFAR-10 archive into images, labels and pixel variances, and perhaps embeddings.

Both the binary and the Python version are read, packed or unpacked. No code in a pickle is ever run.
"""

import argparse
import tarfile
from collections.abc import Sequence
from pathlib import Path, PurePosixPath
from typing import Any

import numpy as np
import storage
from archives import DAMAGE, FETCH_AGAIN, File, find, read_to_end, search
from cifar_batches import decode
from downloads import download
from scripting import DataError, run
from storage import Arrays

URL = "https://www.cs.toronto.edu/~kriz/cifar-10-binary.tar.gz"
ARCHIVES = ("cifar-10-binary.tar", "cifar-10-python.tar")
BATCHES = {"test": ["test_batch"], "train": [f"data_batch_{number}" for number in range(1, 6)]}
CLASS_NAMES = ("airplane", "automobile", "bird", "cat", "deer", "dog", "frog", "horse", "ship", "truck")
FOLDER = "cifar10"
MODEL = "timm/resnet18.a1_in1k"  # the quickest of those that the docs compare
REMAKE = "make it again with `python datasets/cifar10.py`"


def pixel_variance(images: np.ndarray) -> np.ndarray:
    """Each image's variance over all its pixels and channels, with intensities from 0 to 1."""
    rows = images.reshape(len(images), -1)
    blocks = [rows[start : start + 1000].var(axis=1) for start in range(0, len(rows), 1000)]
    return (np.concatenate(blocks) / 255**2).astype(np.float32)


def read(source: Path, split: str = "test") -> Arrays:
    """The arrays of one split, from a tar archive, a folder or zip with it or the batches, or an earlier output."""
    if source.suffix == ".npz":
        arrays = storage.load(source, ["images", "labels", "class_names"], REMAKE)
        return arrays if "pixel_variance" in arrays else arrays | {"pixel_variance": pixel_variance(arrays["images"])}
    batches = BATCHES[split]
    if source.is_file() and source.suffix.lower() != ".zip":
        contents = _from_tar(File(source), batches)
    elif search(source, f"{batches[0]}.bin", batches[0]):
        contents = [_from_file(find(source, f"{batch}.bin", batch)) for batch in batches]
    else:
        contents = _from_tar(find(source, *ARCHIVES), batches)
    images, labels = map(np.concatenate, zip(*(decode(*content) for content in contents), strict=True))
    images = np.ascontiguousarray(images)
    return {
        "images": images,
        "labels": labels,
        "class_names": np.array(CLASS_NAMES),
        "pixel_variance": pixel_variance(images),
    }


def embeddings(images: np.ndarray, model: str, **options: Any) -> np.ndarray:
    """`[images, features]`. The options are those of `embed`."""
    from torchfantom.vision import embed  # slow to import

    try:
        return embed(images, model, **options).numpy(force=True)
    except (ImportError, OSError, RuntimeError, ValueError) as error:
        raise DataError(f"--model {model}: {error}") from None


def _from_file(file: File) -> tuple[str, bytes]:
    try:
        with file.open() as stream:
            return str(file), stream.read()
    except DAMAGE as error:
        raise DataError(f"{file}: is cut short or damaged ({error}); {FETCH_AGAIN}") from None


def _from_tar(file: File, batches: Sequence[str]) -> list[tuple[str, bytes]]:
    """The name and bytes of each batch. Nothing is unpacked to disk."""
    found = {}
    try:
        with file.open() as stream, tarfile.open(fileobj=stream, mode="r|") as archive:
            for member in archive:
                batch = PurePosixPath(member.name).name.removesuffix(".bin")
                if batch in batches and member.isfile() and (content := archive.extractfile(member)):
                    found[batch] = f"{file}/{member.name}", content.read()
            read_to_end(stream)
    except (*DAMAGE, tarfile.TarError) as error:
        remedy = "download it again, or give the folder that holds the batches"
        raise DataError(f"{file}: is cut short or is not a tar archive ({error}); {remedy}") from None
    if missing := [batch for batch in batches if batch not in found]:
        raise DataError(f"{file}: holds no {missing[0]}; give {ARCHIVES[0]}.gz or {ARCHIVES[1]}.gz")
    return [found[batch] for batch in batches]


def load(folder: Path) -> Arrays | None:
    """The test split, from test_images.npz or else the published files in `folder`; None if it has neither.

    If the folder has a test_embeddings.npz for the same images, its `embeddings` are added.
    """
    path, embeddings_path = folder / "test_images.npz", folder / "test_embeddings.npz"
    if path.is_file():
        arrays = read(path)
    elif search(folder, "test_batch.bin", "test_batch", *ARCHIVES):
        arrays = read(folder)
    else:
        return None
    if embeddings_path.is_file():
        remedy = "make it again with `python datasets/cifar10.py --embed`"
        embedded = storage.load(embeddings_path, ["embeddings", "labels"], remedy)
        if not np.array_equal(embedded["labels"], arrays["labels"]):
            raise DataError(f"{embeddings_path}: its labels differ from those of the images beside it; {remedy}")
        arrays["embeddings"] = embedded["embeddings"]
    return arrays


def main(argv: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    add = parser.add_argument
    add(
        "source", nargs="?", type=Path, metavar="SOURCE", help="the published archive or its folder (default: download)"
    )
    add("--split", choices=list(BATCHES), default="test", help="10,000 test or 50,000 training images (default: test)")
    add("--url", default=URL, help="download the .tar.gz from this address instead")
    add("--out", type=Path, metavar="FILE", help=f"default: data/{FOLDER}/SPLIT_images.npz")
    add("--embed", action="store_true", help="also write SPLIT_embeddings.npz beside the images")
    add("--model", metavar="NAME", help=f"embed with this model of `torchfantom.vision.embed` (default: {MODEL})")
    args = parser.parse_args(argv)

    out = args.out or Path("data", FOLDER, f"{args.split}_images.npz")
    storage.check_output(out)
    arrays = read(args.source or download(args.url, out.parent), args.split)
    storage.save(out, arrays)
    print(f"wrote {out}: {len(arrays['labels']):,} images")
    if args.embed or args.model:
        model, path = args.model or MODEL, out.with_name(f"{args.split}_embeddings.npz")
        embedded = embeddings(arrays.pop("images"), model)
        storage.save(path, arrays | {"embeddings": embedded, "model": np.array(model)})
        print(f"wrote {path}: {embedded.shape[1]:,} features from {model}")


if __name__ == "__main__":
    run(main)
