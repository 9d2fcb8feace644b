"""Facility-location gains for one lane on the CPU, from the few entries that can still matter.

A lane's coverage only grows, so an entry that has fallen below it never counts again. After t items, about 1/t of a
row is left. The first time a row is short enough, its remaining entries are copied to a list, and later gains read and
shrink the list instead of reading or computing the row.
"""

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
import torch

from torchfantom.kernels.instructions import SPAN, above, count_bits, lowest_bit, prefetch, reserve
from torchfantom.kernels.terms import SUM_BLOCK
from torchfantom.runtime.compiler import compiled
from torchfantom.runtime.memory import Budget
from torchfantom.runtime.threads import split

Array = np.ndarray
_SHORT = 8  # a list pays when it is this many times shorter than the row
_UNLISTED = -1


class _Lists(NamedTuple):
    starts: Array  # [items]
    lengths: Array  # [items]
    targets: Array  # [capacity]
    values: Array  # [capacity]
    used: Array  # [1]
    cover: Array  # [targets]: the lane's own, which grows
    weights: Array  # [targets], or empty


class Shortlists:
    def __init__(self, n: int, widest: int, cover: torch.Tensor, weights: torch.Tensor | None, budget: Budget) -> None:
        """For `n` rows of up to `widest` entries."""
        self.dtype = cover.numpy().dtype
        entry_bytes, longest = 4 + self.dtype.itemsize, widest // _SHORT
        capacity = budget.grant(2 * n * longest * entry_bytes) // (2 * entry_bytes)  # at most half the budget
        self.longest = min(longest, 2 * capacity // max(n, 1))
        self.lists = _Lists(
            np.empty(n, np.int64),
            np.full(n, _UNLISTED, np.int64),
            np.empty(capacity, np.uint32),
            np.empty(capacity, self.dtype),
            np.zeros(1, np.int64),
            cover.numpy(),
            np.empty(0, self.dtype) if weights is None else weights.numpy(),
        )
        self.calls, self.last_call = 0, np.zeros(n, np.int64)

    def read(self, items: Array) -> tuple[Array, Array] | None:
        """The gains `[pairs]` of the items that have lists, and the positions of those that have none.

        `None` if an item is named twice, since two threads must not shrink one list.
        """
        sums, missing = np.empty(len(items), self.dtype), np.empty(len(items), np.int64)
        self.calls += 1
        entries, count = _plan(self.lists.lengths, self.last_call, self.calls, items, missing)
        if count < 0:
            return None
        split(lambda a, b: _read(self.lists, items[a:b], sums[a:b]), len(items), 8 * entries // max(len(items), 1))
        return sums, missing[:count]

    def lacks(self, items: Array) -> Array:
        """Bool `[pairs]`: the items that have no lists."""
        return self.lists.lengths[items] == _UNLISTED

    def scan(self, tiles: Iterable[torch.Tensor], rows: Array, items: Array, columns: slice) -> Array:
        """The gains `[pairs]` of `items`, whose similarities in `columns` are these rows of the tiles, side by side."""
        totals, counts, offset = np.zeros(len(items)), np.zeros(len(items), np.int64), columns.start
        for tile in tiles:
            if offset == columns.start:  # whole rows are finished one by one, and can share their scratch space
                shape = 1 if offset + tile.shape[1] == columns.stop else len(items), self.longest + SPAN
                found = np.empty(shape, np.uint32), np.empty(shape, self.dtype)
            _scan(self.lists, tile.numpy(), offset, columns.stop, rows, items, *found, counts, totals)
            offset += tile.shape[1]
        return totals


@compiled()
def _plan(lengths: Array, last_call: Array, call: int, items: Array, missing: Array) -> tuple[int, int]:
    entries = count = 0
    for pair, item in enumerate(items):
        if last_call[item] == call:
            return 0, -1
        last_call[item], missing[count] = call, pair
        count += lengths[item] == _UNLISTED
        entries += max(lengths[item], 0)
    return entries, count


@compiled(inline=True)
def _sift(lists: _Lists, targets: Array, values: Array, kept_targets: Array, kept_values: Array) -> tuple[float, int]:
    """The gain of a list, and the number of its entries that are still uncovered, which go to the `kept` arrays."""
    total, kept, weighted = 0.0, np.uint64(0), len(lists.weights) > 0
    for entry in range(len(targets)):
        target, value = targets[entry], values[entry]
        excess = value - lists.cover[target]
        alive = excess > 0
        total += (lists.weights[target] * excess if weighted else excess) * np.float32(alive)
        kept_targets[kept], kept_values[kept] = target, value
        kept += np.uint64(alive)
    return total, int(kept)


@compiled()
def _read(lists: _Lists, items: Array, sums: Array) -> None:
    for pair, item in enumerate(items):
        if lists.lengths[item] != _UNLISTED:
            own = slice(lists.starts[item], lists.starts[item] + lists.lengths[item])
            targets, values = lists.targets[own], lists.values[own]
            sums[pair], lists.lengths[item] = _sift(lists, targets, values, targets, values)


@compiled(inline=True)
def _find(row: Array, ahead: Array, cover: Array, offset: int, targets: Array, values: Array, count: Any) -> Any:
    """Append the entries above the cover. Return the new count, and how far the row was read before room ran out."""
    first, count, whole, read = np.uint64(count), np.uint64(count), len(row) - len(row) % SPAN, len(row)
    for start in range(0, len(row), SPAN):
        if np.int64(count) > len(targets) - SPAN:
            read = start
            break
        prefetch(ahead, start, SPAN)
        bits = above(row, cover, start) if start < whole else np.uint64(0)
        for column in range(whole, len(row) if start == whole else 0):
            bits |= np.uint64(row[column] > cover[column]) << np.uint64(column - whole)
        place, count = count, count + count_bits(bits)
        while True:  # eight at a time, needed or not: a mispredicted branch would cost more than the spare writes
            for _ in range(8):
                targets[place] = np.uint64(offset + start) + lowest_bit(bits)
                place, bits = place + np.uint64(1), bits & (bits - np.uint64(1))
            if not bits:
                break
    for place in range(first, count):
        values[place] = row[targets[place] - np.uint64(offset)]
    return np.int64(count), read


@compiled(vectorize=True, inner=True)
def _excess(row: Array, cover: Array, weights: Array) -> float:
    total, zero = 0.0, row.dtype.type(0)
    for start in range(0, len(row), SUM_BLOCK):
        own, level, weight, part = row[start:][:SUM_BLOCK], cover[start:], weights[start:], zero
        for i in range(len(own)):
            excess = own[i] - level[i] if own[i] > level[i] else zero
            part += weight[i] * excess if len(weights) else excess
        total += part
    return total


@compiled()
def _scan(
    lists: _Lists,
    tile: Array,
    offset: int,
    end: int,
    rows: Array,
    items: Array,
    found_targets: Array,
    found_values: Array,
    counts: Array,
    totals: Array,
) -> None:
    cover, weights = lists.cover[offset:end], lists.weights[offset:end]
    for pair, item in enumerate(items):
        row, ahead = tile[rows[pair]], tile[rows[min(pair + 1, len(rows) - 1)]]
        targets, values = found_targets[pair % len(found_targets)], found_values[pair % len(found_targets)]
        count, read = _find(row, ahead, cover, offset, targets, values, counts[pair])
        counts[pair] = count
        if read < len(row):  # too many for a list, so the rest of the row is only summed
            totals[pair] += _excess(row[read:], cover[read:], weights[read:])
        if len(row) == len(cover):
            # Which lists still find room depends on the threads' race, so the sum is the same one either way.
            start = reserve(lists.used, count) if read == len(row) else len(lists.targets) + 1
            if start + count <= len(lists.targets):
                lists.starts[item], lists.lengths[item] = start, count
                kept = lists.targets[start:], lists.values[start:]
            else:
                kept = targets[:], values[:]
            totals[pair] += _sift(lists, targets[:count], values[:count], *kept)[0]
