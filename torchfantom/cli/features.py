"""Give a source its embeddings, computing only those that the cache lacks."""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np
import torch
from PIL import Image

from torchfantom.cli.cache import Cache, Entry, array_key, cache_file, file_key
from torchfantom.cli.names import PIXEL_VARIANCE
from torchfantom.cli.previews import to_jpeg
from torchfantom.cli.sources import Source
from torchfantom.vision.batches import BATCH_SIZE, encode_batches
from torchfantom.vision.classifiers import fingerprint
from torchfantom.vision.encoders import Encoder, named_encoder
from torchfantom.vision.names import PIXELS
from torchfantom.vision.pictures import pixel_variance

# Photos are slow to decode, and only whole batches can be saved.
PHOTO_BATCH_SIZE = 16


def with_embeddings(source: Source, model: str, weights: Path | None, device: torch.device) -> Source:
    """Return the source with `model`'s embeddings of its pictures, and without the files that could not be read."""
    if source.files is not None:
        keys = [file_key(source.path, name) for name in source.files]
    else:
        keys = [array_key(image) for image in np.asarray(source.images)]
    # Scaling pixels that are already in memory is as quick as reading them back.
    cached = source.files is not None or model != PIXELS
    path = cache_file(source.path, model if model == PIXELS else fingerprint(model, weights))
    with Cache(path if cached else None, keys) as cache:
        entries = cache.entries
        if missing := [row for row, key in enumerate(keys) if key not in entries]:
            for batch in _embedded(source, keys, missing, named_encoder(model, weights, device)):
                cache.update(batch)
        bare = [row for row, key in enumerate(keys) if key in entries and not entries[key].preview]
        if bare and source.files is not None:  # release 0.1.0 kept no previews
            for batch in _embedded(source, keys, bare, named_encoder(PIXELS, None, device)):
                cache.update({key: replace(entries[key], preview=entry.preview) for key, entry in batch.items()})

    found = {row: entries[key] for row, key in enumerate(keys) if key in entries}
    found = {row: entry for row, entry in found.items() if entry.preview or source.files is None}
    if not found:
        raise ValueError(f"no image in {source.path} could be read. The warnings above give the reason for each.")
    embeddings = np.stack([entry.embedding for entry in found.values()])
    source = replace(source, embeddings=centred(embeddings) if model == PIXELS else embeddings)
    if source.files is None:
        return source
    return replace(
        source,
        files=[source.files[row] for row in found],
        previews=[entry.preview for entry in found.values()],
        labels=None if source.labels is None else source.labels[list(found)],
        columns={PIXEL_VARIANCE: np.array([entry.pixel_variance for entry in found.values()])},
    )


def centred(pixels: np.ndarray) -> np.ndarray:
    """Subtract the mean image from `[items, features]`: raw pixels are all positive, so any two have a high cosine.

    Identical images are left alone, since they would become zero vectors, which are similar to nothing.
    """
    return pixels if (pixels == pixels[0]).all() else pixels - pixels.mean(0)


def _embedded(source: Source, keys: list[str], rows: list[int], encoder: Encoder) -> Iterator[dict[str, Entry]]:
    """Yield the entries of those rows that can be read, a batch at a time."""
    are_files = source.files is not None
    notes: dict[int, tuple[float, bytes]] = {}

    def load(number: int) -> Image.Image:
        image = source.picture(rows[number])
        notes[number] = pixel_variance(image), to_jpeg(image) if are_files else b""
        return image

    size = PHOTO_BATCH_SIZE if are_files else BATCH_SIZE
    batches = encode_batches(load, len(rows), encoder, batch_size=size, parallel=are_files, skip_unreadable=True)
    for numbers, block in batches:
        pairs = zip(numbers, block.cpu().numpy(), strict=True)
        yield {keys[rows[number]]: Entry(embedding, *notes.pop(number)) for number, embedding in pairs}
