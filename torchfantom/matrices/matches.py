"""One pass over the similarities of some items to all targets, without ever holding them."""

from functools import partial
from typing import NamedTuple

import numpy as np
import torch

from torchfantom.matrices.computed import Computed
from torchfantom.matrices.dense import Dense
from torchfantom.runtime.device import download
from torchfantom.runtime.meter import Meter
from torchfantom.runtime.threads import split_on

_TARGETS_AT_ONCE = {"cpu": 2048, "cuda": 2**16}
_ITEMS_AT_ONCE = {"cpu": 256, "cuda": 2**10}
_CHUNKS_PER_LOOK = 16


class Matches(NamedTuple):
    best: np.ndarray  # [targets]: the largest similarity, or the floor
    owner: np.ndarray  # [targets]: the position of the first item that has it
    gains: np.ndarray  # [items]: what each adds to those before it


def best_matches(matrix: Computed, items: np.ndarray, weights: torch.Tensor | None, meter: Meter) -> Matches:
    """It runs to its end, whatever the time limit."""
    device, step = matrix.device, _TARGETS_AT_ONCE[matrix.device.type]
    own, best = matrix.only(items, None), matrix.new_state(1)[0]
    weights = torch.ones_like(best) if weights is None else weights
    owner = torch.zeros(matrix.width, dtype=torch.int32, device=device)
    gains = torch.zeros(len(items), dtype=torch.float64, device=device)
    everything = torch.arange(len(items), device=device)

    def work(offset: int, parts: torch.Tensor, some: slice) -> None:
        targets = slice(offset + some.start, offset + some.stop)
        block = own.only(None, np.arange(targets.start, targets.stop))
        for rows in everything.split(_ITEMS_AT_ONCE[device.type]) if len(items) else ():
            state = best[targets], owner[targets], weights[targets], parts[some.start // step]
            _cover(block.rows(rows), int(rows[0]), *state)

    with meter.bar("all targets", matrix.width, "targets") as advance:
        for offset in range(0, matrix.width, step * _CHUNKS_PER_LOOK):
            count = min(step * _CHUNKS_PER_LOOK, matrix.width - offset)
            parts = gains.new_zeros(_CHUNKS_PER_LOOK, len(items))
            split_on(device, partial(work, offset, parts), count, step)
            gains += parts.sum(0)
            advance(count)
    meter.effort.queries += len(items)
    return Matches(download(best), owner.numpy(force=True), download(gains))


def _cover(
    rows: torch.Tensor, first: int, best: torch.Tensor, owner: torch.Tensor, weights: torch.Tensor, gains: torch.Tensor
) -> None:
    """Take in the rows of the items from position `first` on."""
    if (stored := Dense(rows).compiled_rows()) is not None:
        own_gains = gains[first : first + len(rows)]
        stored.raise_in_order(best.numpy(), owner.numpy(), weights.numpy(), first, own_gains.numpy())
        return
    levels = torch.cat([best[None], rows]).cummax(0).values
    rises = levels.diff(dim=0)
    gains[first : first + len(rows)] = (rises * weights).sum(1, dtype=torch.float64)
    owner.copy_(torch.where(levels[-1] > best, first + rows.argmax(0), owner))
    best.copy_(levels[-1])
