"""Give a source its embeddings, computing only those that the cache lacks."""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np
import torch
from PIL import Image

from torchfantom.cli.arguments import PIXEL_VARIANCE
from torchfantom.cli.cache import Cache, Entry, array_key, cache_file, file_key, text_key
from torchfantom.cli.quality import Quality, quality
from torchfantom.cli.sentences import embed_texts, find_text_model
from torchfantom.cli.sources import Source
from torchfantom.cli.tables.table import Table
from torchfantom.inputs.models import PIXELS
from torchfantom.vision.batches import BATCH_SIZE, encode_batches
from torchfantom.vision.encoders import NamedModel, named_model
from torchfantom.vision.pictures import pixel_variance, to_jpeg

# Photos are slow to decode, and only whole batches can be saved.
PHOTO_BATCH_SIZE = 16


def with_embeddings(source: Source, model: str, weights: Path | None, device: torch.device) -> Source:
    """Return the source with `model`'s embeddings of its texts or pictures, less the files that could not be read."""
    if source.table is not None and source.texts is not None:
        return replace(source, embeddings=_of_texts(source.table, source.texts, model, device))
    named = named_model(model, weights)
    path = cache_file(source.path, named.fingerprint)
    if source.files is not None:
        return _with_files_embedded(source, source.files, path, named, device)
    keys = [array_key(image) for image in np.asarray(source.images)]
    # Scaling pixels that are already in memory is as quick as reading them back.
    with Cache(None if model == PIXELS else path, keys) as cache:
        for batch in _embedded(source, keys, cache.missing(), named, device):
            cache.update(batch)
    return replace(source, embeddings=np.stack([cache.entries[key].embedding for key in keys]))


def _with_files_embedded(
    source: Source, files: list[str], path: Path, model: NamedModel, device: torch.device
) -> Source:
    keys = [file_key(source.path, name) for name in files]
    with Cache(path, keys) as cache:
        entries = cache.entries
        for batch in _embedded(source, keys, cache.missing(), model, device):
            cache.update(batch)
        # Releases up to 0.2.0 kept no quality.
        unmeasured = [row for row, key in enumerate(keys) if key in entries and not entries[key].quality]
        for batch in _embedded(source, keys, unmeasured, named_model(PIXELS), device):
            cache.update({key: replace(entry, embedding=entries[key].embedding) for key, entry in batch.items()})
    found = {row: entries[key] for row, key in enumerate(keys) if key in entries and entries[key].quality}
    if not found:
        raise ValueError(f"no image in {source.path} could be read. The warnings above give the reason for each.")
    return replace(
        source,
        embeddings=np.stack([entry.embedding for entry in found.values()]),
        files=[files[row] for row in found],
        skipped=[name for row, name in enumerate(files) if row not in found],
        previews=[entry.preview for entry in found.values()],
        qualities=[entry.quality for entry in found.values() if entry.quality],
        labels=None if source.labels is None else source.labels[list(found)],
        columns={PIXEL_VARIANCE: np.array([entry.pixel_variance for entry in found.values()])},
    )


def _of_texts(table: Table, texts: list[str], model: str, device: torch.device) -> np.ndarray:
    found = find_text_model(model)
    keys = [text_key(text) for text in texts]
    with Cache(cache_file(table.path, f"{found.fingerprint} {table.named.text}"), keys) as cache:
        if missing := {texts[row] for row in cache.missing()}:
            for batch in embed_texts(missing, found, device):
                cache.update({text_key(text): Entry(embedding) for text, embedding in batch.items()})
    return np.stack([cache.entries[key].embedding for key in keys])


def _embedded(
    source: Source, keys: list[str], rows: list[int], model: NamedModel, device: torch.device
) -> Iterator[dict[str, Entry]]:
    """Yield the entries of those rows that can be read, a batch at a time. For no rows, the model is not loaded."""
    if not rows:
        return
    encoder = model.encoder(device)
    are_files = source.files is not None
    notes: dict[int, tuple[float, bytes, Quality | None]] = {}

    def load(number: int) -> Image.Image:
        image = source.picture(rows[number])
        variance = pixel_variance(image)
        notes[number] = (variance, to_jpeg(image), quality(image)) if are_files else (variance, b"", None)
        return image

    size = PHOTO_BATCH_SIZE if are_files else BATCH_SIZE
    batches = encode_batches(load, len(rows), encoder, batch_size=size, parallel=are_files, skip_unreadable=True)
    for numbers, block in batches:
        pairs = zip(numbers, block.cpu().numpy(), strict=True)
        yield {keys[rows[number]]: Entry(embedding, *notes.pop(number)) for number, embedding in pairs}
