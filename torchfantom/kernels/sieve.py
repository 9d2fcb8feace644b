"""Reading rows on the CPU for their few large entries."""

import numpy as np

from torchfantom.kernels.instructions import SPAN, above, lowest_bit, prefetch
from torchfantom.runtime.compiler import compiled

Array = np.ndarray


@compiled(inline=True)
def _bits_above(row: Array, floor: Array, start: int) -> np.uint64:
    """Bit i says whether the entry at `start + i` is above its floor."""
    if start + SPAN <= len(row):
        return above(row, floor, start)
    bits = np.uint64(0)
    for column in range(start, len(row)):
        bits |= np.uint64(row[column] > floor[column]) << np.uint64(column - start)
    return bits


@compiled()
def keep_largest(matrix: Array, rows: Array, largest: Array, least: Array) -> None:
    """Merge the rows into each column's `largest` entries `[columns, depth]`, of which `least` repeats the last."""
    last = largest.shape[1] - 1
    for item in rows:
        row = matrix[item]
        for start in range(0, len(row), SPAN):
            bits = _bits_above(row, least, start)
            while bits:
                column = start + np.int64(lowest_bit(bits))
                bits &= bits - np.uint64(1)
                kept, place = largest[column], last
                while place and kept[place - 1] < row[column]:
                    kept[place] = kept[place - 1]
                    place -= 1
                kept[place] = row[column]
                least[column] = kept[last]


@compiled()
def keep_above(matrix: Array, rows: Array, floor: Array, columns: Array, values: Array, ends: Array) -> int:
    """List the rows' entries above the floor, for as long as a whole row is sure to fit. Return how many rows did."""
    count = np.uint64(0)
    for place, item in enumerate(rows):
        row, ahead = matrix[item], matrix[rows[min(place + 1, len(rows) - 1)]]
        if np.int64(count) + len(row) > len(columns):
            return place
        for start in range(0, len(row), SPAN):
            prefetch(ahead, start, SPAN)
            bits = _bits_above(row, floor, start)
            while bits:
                column = np.uint64(start) + lowest_bit(bits)
                bits &= bits - np.uint64(1)
                columns[count], values[count] = column, row[column]
                count += np.uint64(1)
        ends[place] = count
    return len(rows)


@compiled()
def weigh_excess(columns: Array, values: Array, floor: Array, weights: Array, out: Array) -> None:
    """For sparse entries, `out = weights * (values - floor)`."""
    for entry, column in enumerate(columns):
        out[entry] = weights[column] * (values[entry] - floor[column])


@compiled()
def count_above(
    starts: Array, columns: Array, values: Array, rows: Array, floor: Array, shares: Array, total: Array
) -> None:
    """Add each sparse row's share to the totals of the columns in which it exceeds the floor."""
    for place, row in enumerate(rows):
        for entry in range(np.uint64(starts[row]), np.uint64(starts[row + 1])):
            column = np.uint32(columns[entry])
            total[column] += shares[place] * (values[entry] > floor[column])


@compiled()
def cover_in_order(rows: Array, first: int, best: Array, owner: Array, weights: Array, gains: Array) -> None:
    """Raise each column's `best` by the rows in turn, which are numbered from `first`, and note what each gains."""
    for place in range(len(rows)):
        row, gain = rows[place], 0.0
        for start in range(0, len(row), SPAN):
            bits = _bits_above(row, best, start)
            while bits:
                column = np.uint64(start) + lowest_bit(bits)
                bits &= bits - np.uint64(1)
                gain += weights[column] * (row[column] - best[column])
                best[column], owner[column] = row[column], first + place
        gains[first + place] = gain
