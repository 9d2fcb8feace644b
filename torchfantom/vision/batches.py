"""Run an encoder over many images, a batch at a time."""

from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor

import torch

from torchfantom.runtime.notices import warn
from torchfantom.runtime.progress import progress_bar
from torchfantom.vision.encoders import Encoder
from torchfantom.vision.files import UnreadableImageError, quiet_decoders
from torchfantom.vision.pictures import Picture

BATCH_SIZE = 64

# Photos that reach a module at full size would otherwise make batches of many gigabytes.
_MAX_BATCH_BYTES = 2**28
_MAX_THREADS = 8
_IMAGES_PER_THREAD = 4  # that are held at once


def encode_batches(
    load: Callable[[int], Picture],
    count: int,
    encoder: Encoder,
    *,
    batch_size: int = BATCH_SIZE,
    progress: bool | None = None,
    parallel: bool = False,
    skip_unreadable: bool = False,
) -> Iterator[tuple[list[int], torch.Tensor]]:
    """Yield the numbers of some of the images `load(0)` … `load(count - 1)`, in order, with `[images, features]`.

    With `parallel`, loading and preprocessing use as many threads as torch does.
    """
    rows: list[int] = []
    inputs: list[torch.Tensor] = []
    with progress_bar("Embedding", count, progress, unit="images") as advance:
        for row, tensor in enumerate(_prepared(lambda row: encoder.prepare(load(row)), count, parallel)):
            advance(1)
            if isinstance(tensor, UnreadableImageError):
                if not skip_unreadable:
                    raise tensor
                warn(f"skipped {tensor}")
                continue
            full = len(inputs) == batch_size or len(inputs) * tensor.nbytes > _MAX_BATCH_BYTES
            if inputs and (full or tensor.shape != inputs[0].shape):
                yield rows, encoder(torch.stack(inputs))
                rows, inputs = [], []
            rows.append(row)
            inputs.append(tensor)
        if inputs:
            yield rows, encoder(torch.stack(inputs))


def _prepared(
    prepare: Callable[[int], torch.Tensor], count: int, parallel: bool
) -> Iterator[torch.Tensor | UnreadableImageError]:
    def attempt(row: int) -> torch.Tensor | UnreadableImageError:
        try:
            return prepare(row)
        except UnreadableImageError as error:
            return error

    threads = min(torch.get_num_threads(), _MAX_THREADS) if parallel else 1
    chunk = _IMAGES_PER_THREAD * threads
    with ThreadPoolExecutor(threads) as pool:
        for start in range(0, count, chunk):
            rows = range(start, min(start + chunk, count))
            with quiet_decoders():
                results = list(pool.map(attempt, rows) if threads > 1 else map(attempt, rows))
            yield from results
