"""Inner products and distances between rows on the CPU, each summed in an order that depends on its two rows alone."""

from typing import Any

import numpy as np

from torchfantom.kernels.instructions import prefetch
from torchfantom.runtime.compiler import compiled

Array = np.ndarray
Compressed = tuple[Array, Array, Array]  # the starts, sorted columns and values of sparse rows
_AHEAD, _PREFETCHED = 8, 64  # rows, and entries of each
_CACHED_ENTRIES = 2**15  # of `right`, which all rows of `left` use before the next are read


@compiled(vectorize=True, inline=True)
def _four_products(row: Array, first: Array, second: Array, third: Array, fourth: Array) -> tuple[Any, Any, Any, Any]:
    a = b = c = d = row.dtype.type(0)
    for i in range(len(row)):
        a += row[i] * first[i]
        b += row[i] * second[i]
        c += row[i] * third[i]
        d += row[i] * fourth[i]
    return a, b, c, d


@compiled(vectorize=True)
def dense_products(left: Array, right: Array, out: Array) -> None:
    """`out = left @ right.T`, four rows at a time. Past the end, the last row is repeated."""
    last = len(left) - 1
    step = max(_CACHED_ENTRIES // max(right.shape[1], 1), 1)
    for start in range(0, len(right), step):
        for i in range(0, len(left), 4):
            j, k, m = min(i + 1, last), min(i + 2, last), min(i + 3, last)
            first, second, third, fourth = left[i], left[j], left[k], left[m]
            for target in range(start, min(start + step, len(right))):
                products = _four_products(right[target], first, second, third, fourth)
                out[i, target], out[j, target], out[k, target], out[m, target] = products


@compiled()
def sparse_products(left: Compressed, rows: Array, by_feature: Compressed, out: Array) -> None:
    """Add `left[rows] @ by_feature` to `out`."""
    starts, features, values = left
    feature_starts, targets, target_values = by_feature
    for place, row in enumerate(rows):
        sums = out[place]
        for entry in range(starts[row], starts[row + 1]):
            feature, value = features[entry], values[entry]
            own = slice(feature_starts[feature], feature_starts[feature + 1])
            own_targets, own_values = targets[own], target_values[own]
            for other in range(len(own_targets)):
                sums[np.uint32(own_targets[other])] += value * own_values[other]


@compiled()
def sparse_squared_distances(left: Compressed, rows: Array, right: Compressed, out: Array) -> None:
    """`out[place, target] = ‖left[rows[place]] − right[target]‖²`, from the differences themselves."""
    starts, features, values = left
    target_starts, target_features, target_values = right
    for place, row in enumerate(rows):
        for target in range(out.shape[1]):
            mine, my_end = starts[row], starts[row + 1]
            theirs, their_end = target_starts[target], target_starts[target + 1]
            total = 0.0
            while mine < my_end or theirs < their_end:
                in_mine = theirs == their_end or (mine < my_end and features[mine] <= target_features[theirs])
                in_theirs = mine == my_end or (theirs < their_end and target_features[theirs] <= features[mine])
                difference = (values[mine] if in_mine else 0.0) - (target_values[theirs] if in_theirs else 0.0)
                total += difference * difference
                mine += in_mine
                theirs += in_theirs
            out[place, target] = total


@compiled(vectorize=True)
def picked_products(left: Array, right: Array, items: Array, picks: Array, out: Array) -> None:
    """`out[problem, lane, place]`: the product of the lane's pick with the item at that place of `items[problem]`."""
    for problem in range(len(out)):
        own = items[problem if len(items) > 1 else 0]
        last = len(own) - 1
        for lane in range(out.shape[1]):
            row, found = left[own[picks[problem, lane, 0]]], out[problem, lane]
            for place in range(0, len(own), 4):  # four at once, so that their reads overlap
                j, k, m = min(place + 1, last), min(place + 2, last), min(place + 3, last)
                for ahead in range(place + _AHEAD, min(place + _AHEAD + 4, len(own))):
                    prefetch(right[own[ahead]], 0, _PREFETCHED)
                products = _four_products(row, right[own[place]], right[own[j]], right[own[k]], right[own[m]])
                found[place], found[j], found[k], found[m] = products
