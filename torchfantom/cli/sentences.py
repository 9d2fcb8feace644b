"""Embed texts with a model of sentence-transformers."""

import json
from collections.abc import Collection, Iterator
from typing import Any

import numpy as np
import torch

from torchfantom.runtime.extras import import_extra
from torchfantom.runtime.progress import progress_bar
from torchfantom.vision.hub import NEEDS_OWN_CODE, TEXT, HubModel

_BATCH_SIZE = 64
_MOST_LETTERS = 100_000  # models read less, but the tokenizer would go through all of a text


def find_text_model(name: str) -> HubModel:
    """Refuse a model that lists classes of its own. Some releases of the library would run those of a local folder."""
    model = HubModel(name, TEXT)
    listing = model.folder / "modules.json"
    with model.loading():
        modules = json.loads(listing.read_bytes()) if listing.exists() else []
        is_standard = all(module["type"].startswith("sentence_transformers.") for module in modules)
    if not is_standard:
        raise model.refusal(NEEDS_OWN_CODE)
    return model


def embed_texts(texts: Collection[str], model: HubModel, device: torch.device) -> Iterator[dict[str, np.ndarray]]:
    """Yield each text's embedding, a batch at a time. A batch has texts of like length, and so needs little padding."""
    network = _load(model, device)
    ordered = sorted(texts, key=lambda text: (len(text), text))
    with progress_bar("Embedding", len(ordered), None, unit="texts") as advance:
        for start in range(0, len(ordered), _BATCH_SIZE):
            batch = ordered[start : start + _BATCH_SIZE]
            starts = [text[:_MOST_LETTERS] for text in batch]
            embeddings = network.encode(starts, batch_size=_BATCH_SIZE, show_progress_bar=False)
            advance(len(batch))
            yield dict(zip(batch, embeddings, strict=True))


def _load(model: HubModel, device: torch.device) -> Any:
    library = import_extra("sentence_transformers", "text", "--text")
    with model.loading():
        options = {"local_files_only": True, "trust_remote_code": False}
        network = library.SentenceTransformer(str(model.folder), device=str(device), **options).float()
        network.encode(["a text", "and a longer text"], show_progress_bar=False)  # a model of images fails only here
    return network
