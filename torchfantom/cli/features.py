"""Give a source its embeddings, computing only those that the cache lacks."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import torch
from PIL import Image

from torchfantom.cli.cache import Entry, array_key, cache_file, file_key, load_entries, store_entries
from torchfantom.cli.sources import PIXEL_VARIANCE, Source
from torchfantom.vision.batches import encode_batches
from torchfantom.vision.classifiers import fingerprint
from torchfantom.vision.encoders import PIXELS, Encoder, named_encoder
from torchfantom.vision.pictures import pixel_variance


def with_embeddings(source: Source, model: str, weights: Path | None, device: torch.device) -> Source:
    """Return the source with `model`'s embeddings of its pictures, and without the files that could not be read."""
    if source.files is not None:
        keys = [file_key(source.path, name) for name in source.files]
    else:
        keys = [array_key(image) for image in np.asarray(source.images)]
    # Scaling pixels that are already in memory is as quick as reading them back.
    cached = source.files is not None or model != PIXELS
    path = cache_file(source.path, model if model == PIXELS else fingerprint(model, weights))
    stored = load_entries(path) if cached else {}
    entries = {key: stored[key] for key in keys if key in stored}
    missing = {row: key for row, key in enumerate(keys) if key not in entries}
    try:
        if missing:
            _embed_into(entries, source, missing, named_encoder(model, weights, device))
    finally:  # an interrupted run keeps what it has done
        if cached and entries and entries.keys() != stored.keys():
            store_entries(path, entries)

    readable = [row for row, key in enumerate(keys) if key in entries]
    if not readable:
        raise ValueError(f"no image in {source.path} could be read. The warnings above give the reason for each.")
    embeddings = np.stack([entries[keys[row]].embedding for row in readable])
    source = replace(source, embeddings=centred(embeddings) if model == PIXELS else embeddings)
    if source.files is None:
        return source
    return replace(
        source,
        files=[source.files[row] for row in readable],
        labels=None if source.labels is None else source.labels[readable],
        columns={PIXEL_VARIANCE: np.array([entries[keys[row]].pixel_variance for row in readable])},
    )


def centred(pixels: np.ndarray) -> np.ndarray:
    """Subtract the mean image from `[items, features]`: raw pixels are all positive, so any two have a high cosine.

    Identical images are left alone, since they would become zero vectors, which are similar to nothing.
    """
    return pixels if (pixels == pixels[0]).all() else pixels - pixels.mean(0)


def _embed_into(entries: dict[str, Entry], source: Source, missing: dict[int, str], encoder: Encoder) -> None:
    rows = list(missing)
    variances = [0.0] * len(rows)

    def load(number: int) -> Image.Image:
        image = source.picture(rows[number])
        variances[number] = pixel_variance(image)
        return image

    batches = encode_batches(load, len(rows), encoder, parallel=source.files is not None, skip_unreadable=True)
    for numbers, block in batches:
        for number, embedding in zip(numbers, block.cpu().numpy(), strict=True):
            entries[missing[rows[number]]] = Entry(embedding, variances[number])
