"""Facility-location gains for one lane on the CPU, from the few entries that can still matter.

A lane's coverage only grows, so an entry that has fallen below it never counts again. After t items, about 1/t of a
row is left. The first time a row is short enough, its remaining entries are copied to a list, and later gains read and
shrink the list instead of reading or computing the row.
"""

from typing import Any

import numpy as np
import torch
from llvmlite import ir
from numba import types
from numba.cpython.unsafe.numbers import trailing_zeros
from numba.extending import intrinsic

from torchfantom.kernels.terms import SUM_BLOCK
from torchfantom.runtime.compiler import compiled
from torchfantom.runtime.memory import Budget
from torchfantom.runtime.threads import split

Array = np.ndarray
_SPAN = 64  # entries compared at once
_SHORT = 8  # a list pays when it is this many times shorter than the row
_UNLISTED = -1


class Shortlists:
    """The lists of one lane."""

    def __init__(self, n: int, cover: torch.Tensor, weights: torch.Tensor | None, budget: Budget) -> None:
        self.cover = cover.numpy()  # [targets], the lane's own, which grows
        self.weights = np.empty(0, self.cover.dtype) if weights is None else weights.numpy()
        self.longest = len(self.cover) // _SHORT
        entry_bytes = 4 + self.cover.itemsize
        capacity = budget.grant(2 * n * self.longest * entry_bytes) // (2 * entry_bytes)  # at most half the budget
        self.longest = min(self.longest, 2 * capacity // max(n, 1))
        self.lengths = np.full(n, _UNLISTED)
        self.lists = (
            np.empty(n, np.int64),  # where each item's list starts
            self.lengths,
            np.empty(capacity, np.uint32),  # targets
            np.empty(capacity, self.cover.dtype),  # similarities
        )
        self.used = np.zeros(1, np.int64)
        self.calls, self.last_call = 0, np.zeros(n, np.int64)

    def read(self, items: Array) -> tuple[Array, Array] | None:
        """The gains `[pairs]` of the items that have lists, and the positions of those that have none.

        `None` if an item is named twice, since two threads must not shrink one list.
        """
        sums, missing = np.empty(len(items), self.cover.dtype), np.empty(len(items), np.int64)
        self.calls += 1
        entries, count = _plan(self.lengths, self.last_call, self.calls, items, missing)
        if count < 0:
            return None
        cost = 8 * entries // max(len(items), 1)
        split(lambda a, b: _read(*self.lists, self.cover, self.weights, items[a:b], sums[a:b]), len(items), cost)
        return sums, missing[:count]

    def scan(self, matrix: torch.Tensor, rows: Array, items: Array) -> Array:
        """The gains `[pairs]` of `items`, whose similarities are `matrix[rows]`."""
        dense, sums = matrix.numpy(), np.empty(len(items), self.cover.dtype)

        def work(a: int, b: int) -> None:
            found = np.empty(self.longest + _SPAN, np.uint32)
            _scan(*self.lists, self.used, self.cover, self.weights, dense, rows[a:b], items[a:b], found, sums[a:b])

        split(work, len(items), len(self.cover))
        return sums


@intrinsic
def _above(typing_context: Any, row: Any, cover: Any, start: Any) -> Any:
    """A word whose bit i says whether row[start + i] > cover[start + i]."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        vector = ir.VectorType(context.get_data_type(row.dtype), _SPAN)
        loaded = []
        for kind, array in zip(signature.args[:2], arguments[:2], strict=True):
            first = builder.gep(context.make_array(kind)(context, builder, array).data, [arguments[2]])
            loaded.append(builder.load(builder.bitcast(first, vector.as_pointer()), align=1))
        return builder.bitcast(builder.fcmp_ordered(">", *loaded), ir.IntType(_SPAN))

    return types.uint64(row, cover, types.intp), generate


@intrinsic
def _reserve(typing_context: Any, counter: Any, amount: Any) -> Any:
    """Add to counter[0] atomically, and return what it held."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        data = context.make_array(signature.args[0])(context, builder, arguments[0]).data
        return builder.atomic_rmw("add", data, arguments[1], "monotonic")

    return types.int64(counter, types.int64), generate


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
def _shrink(targets: Array, values: Array, cover: Array, weights: Array) -> tuple[float, int]:
    """Drop a list's covered entries in place. Return the gain and the new length."""
    total, kept = 0.0, np.uint64(0)
    for entry in range(len(targets)):
        target, value = targets[entry], values[entry]
        excess = max(value - cover[target], np.float32(0))
        total += weights[target] * excess if len(weights) else excess
        targets[kept], values[kept] = target, value
        kept += np.uint64(excess > 0)
    return total, np.int64(kept)


@compiled()
def _read(
    starts: Array,
    lengths: Array,
    targets: Array,
    values: Array,
    cover: Array,
    weights: Array,
    items: Array,
    sums: Array,
) -> None:
    for pair, item in enumerate(items):
        if lengths[item] != _UNLISTED:
            own = slice(starts[item], starts[item] + lengths[item])
            sums[pair], lengths[item] = _shrink(targets[own], values[own], cover, weights)


@compiled(inline=True)
def _find(row: Array, cover: Array, found: Array) -> int:
    """Write the targets where the row exceeds the cover to `found`. Return how many, or -1 if they do not fit."""
    count, whole = np.uint64(0), len(row) - len(row) % _SPAN
    for start in range(0, whole, _SPAN):
        bits = _above(row, cover, start)
        while bits:
            found[count] = start + np.int64(trailing_zeros(bits))
            count += np.uint64(1)
            bits &= bits - np.uint64(1)
        if np.int64(count) > len(found) - _SPAN:
            return -1
    for target in range(whole, len(row)):
        found[count] = target
        count += np.uint64(row[target] > cover[target])
    return np.int64(count)


@compiled(vectorize=True)
def _whole_row(row: Array, cover: Array, weights: Array) -> float:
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
    starts: Array,
    lengths: Array,
    targets: Array,
    values: Array,
    used: Array,
    cover: Array,
    weights: Array,
    matrix: Array,
    rows: Array,
    items: Array,
    found: Array,
    sums: Array,
) -> None:
    for pair, item in enumerate(items):
        row = matrix[rows[pair]]
        count = _find(row, cover, found)
        if count < 0:
            sums[pair] = _whole_row(row, cover, weights)
            continue
        # Which rows still find room depends on the threads' race, so the sum is the same one as `_shrink`'s.
        start, total = _reserve(used, count), 0.0
        room = start + count <= len(targets)
        for entry in range(count):
            target = found[entry]
            excess = row[target] - cover[target]
            total += weights[target] * excess if len(weights) else excess
            if room:
                targets[np.uint64(start + entry)], values[np.uint64(start + entry)] = target, row[target]
        sums[pair] = total
        if room:
            starts[item], lengths[item] = start, count
