"""A sparse coverage that agrees with the true one for sets that serve the targets about as well as a given set."""

from collections.abc import Callable
from functools import partial

import numpy as np
import scipy.sparse as sp
import torch

from torchfantom.matrices.computed import Computed
from torchfantom.matrices.matches import best_matches
from torchfantom.matrices.sparse import Sparse
from torchfantom.runtime.device import upload
from torchfantom.runtime.meter import Meter
from torchfantom.runtime.threads import split_on
from torchfantom.terms.coverage.term import Coverage

_DEPTH = 4  # a target keeps the entries that exceed its fourth largest among the given set
_PROBES = 8  # the cells that an item is compared with
_TARGETS_AT_ONCE = 4096
_LEAST_CELL = 256  # targets


def stand_in(
    matrix: Computed,
    chosen: np.ndarray,
    weights: np.ndarray,
    most_pairs: float,
    random: np.random.Generator,
    meter: Meter,
) -> Coverage:
    """Up to a constant. It computes about `most_pairs` similarities at most, and then misses a few large ones."""
    blocks = _blocks(matrix, most_pairs, random, meter)
    is_chosen, parts = np.isin(np.arange(matrix.n), chosen), [sp.coo_array((0, 0))] * len(blocks)

    def work(advance: Callable[[int], object], some: slice) -> None:
        (items, targets), own = blocks[some.start], Meter(progress=False)
        meter.check()
        block = matrix.only(items, targets)
        floor = block.largest(np.flatnonzero(is_chosen[items]), _DEPTH, own)[:, -1]
        entries = block.above(np.arange(len(items)), floor, own).tocoo()
        values = entries.data - floor.numpy(force=True)[entries.col]
        places = items[entries.row].astype(np.int32), targets[entries.col].astype(np.int32)
        parts[some.start] = sp.coo_array((values, places), shape=matrix.shape)
        advance(1)

    with meter.bar("similarity", len(blocks), "blocks") as advance:
        split_on(matrix.device, partial(work, advance), len(blocks), 1)
    values = np.concatenate([part.data for part in parts])
    rows, columns = np.concatenate([part.coords for part in parts], axis=1)
    sparse = Sparse(sp.csr_array((values, (rows, columns)), shape=matrix.shape), matrix.device)
    return Coverage(sparse, upload(weights, matrix.device).to(matrix.dtype), matrix.budget)


def _blocks(
    matrix: Computed, most_pairs: float, random: np.random.Generator, meter: Meter
) -> list[tuple[np.ndarray, np.ndarray]]:
    """Items, and the targets to compare them with. Each target is in one block."""
    everything = np.arange(matrix.n)
    count = min(int(_PROBES * matrix.n * matrix.width / most_pairs), matrix.width // _LEAST_CELL, matrix.n)
    cells = [(everything, np.arange(matrix.width))]
    if count > _PROBES:
        # A target is in its most similar anchor's cell, and an item probes the cells whose best targets it is like.
        anchors = random.choice(matrix.n, count, replace=False)
        best, cell_of, _ = best_matches(matrix, anchors, None, meter)
        members = [some for some in by_label(cell_of, count) if len(some)]
        hubs = matrix.only(None, np.array([some[best[some].argmax()] for some in members]))
        blocks = hubs.blocks(upload(everything, matrix.device))
        probes = torch.cat([rows.topk(min(_PROBES, hubs.width)).indices for _, rows in blocks]).numpy(force=True)
        visitors = by_label(probes.ravel(), len(members))
        cells = [(places // probes.shape[1], some) for places, some in zip(visitors, members, strict=True)]
    return [
        (items, targets[start : start + _TARGETS_AT_ONCE])
        for items, targets in cells
        for start in range(0, len(targets), _TARGETS_AT_ONCE)
    ]


def by_label(labels: np.ndarray, count: int) -> list[np.ndarray]:
    """For each label from 0 to `count` − 1, the positions that have it."""
    narrow = labels.astype(np.min_scalar_type(count))  # NumPy sorts up to 16 bits by radix
    return np.split(np.argsort(narrow, kind="stable"), np.bincount(labels, minlength=count).cumsum()[:-1])
