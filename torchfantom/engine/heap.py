"""A lane's heap of items, best score first. Its length is the field `heaped` of the lane's record."""

from typing import Any, TypeAlias

import numpy as np

from torchfantom.runtime.compiler import compiled

Array = np.ndarray
Record: TypeAlias = Any  # one element of a structured array, whose fields are attributes in compiled code

# An item in a lane's queue. Its gain was computed when the lane held `size` items, and bounds all later ones.
ENTRY = np.dtype([("score", np.float64), ("gain", np.float64), ("item", np.int32), ("size", np.int32)])
_ONE, _TWO = np.uint64(1), np.uint64(2)  # unsigned indices spare the check for negative ones
_FAN = np.uint64(4)  # children of an entry: they are compared side by side, and the heap is half as deep as with two


@compiled(inline=True)
def _precedes(score: float, item: int, other: Record) -> bool:
    """Ties go to the lowest index."""
    return (score > other.score) | ((score == other.score) & (item < other.item))


@compiled(inline=True)
def _first_of(heap: Array, one: Any, other: Any) -> Any:
    return one + (other - one) * np.uint64(_precedes(heap[other].score, heap[other].item, heap[one]))


@compiled(inline=True)
def _lift(heap: Array, place: Any, score: float, gain: float, item: int, size: int) -> None:
    """Put an entry at the empty `place`, or as far above it as it belongs."""
    place = np.uint64(place)
    while place and _precedes(score, item, heap[(place - _ONE) // _FAN]):
        heap[place] = heap[(place - _ONE) // _FAN]
        place = (place - _ONE) // _FAN
    entry = heap[place]
    entry.score, entry.gain, entry.item, entry.size = score, gain, item, size


@compiled(inline=True)
def push(heap: Array, record: Record, score: float, gain: float, item: int, size: int) -> None:
    record.heaped += 1
    _lift(heap, record.heaped - 1, score, gain, item, size)


@compiled(inline=True)
def pop(heap: Array, record: Record) -> None:
    """Move the gap at the top down to a leaf, which needs no branch on the data, and refill it with the last entry."""
    record.heaped -= 1
    length, place, child = np.uint64(record.heaped), np.uint64(0), _ONE
    while child + _FAN <= length:
        left, right = _first_of(heap, child, child + _ONE), _first_of(heap, child + _TWO, child + _TWO + _ONE)
        child = _first_of(heap, left, right)
        heap[place] = heap[child]
        place, child = child, _FAN * child + _ONE
    if child < length:
        for other in range(child + _ONE, length):
            child = _first_of(heap, child, other)
        heap[place] = heap[child]
        place = child
    last = heap[length]
    _lift(heap, place, last.score, last.gain, last.item, last.size)
