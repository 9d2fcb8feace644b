"""Which precision holds the user's numbers.

Gains are sums of products of a few factors, such as an entry and its weight. float32 serves while every factor is of
an ordinary size, which keeps the products far from underflow and their sums far from overflow. Anything else is
computed in float64, or refused if that has no room either.
"""

import math
from collections.abc import Sequence

import numpy as np
import torch

from torchfantom.runtime.device import extremes

WHOLE_IN_FLOAT32 = 2**24  # every int up to here is exact
WHOLE_IN_FLOAT64 = 2**53
_LEAST_ORDINARY = 1e-12
_MOST_ORDINARY = 1e15
_LEAST_IN_FLOAT64 = 1e-280  # leaves room for the digits of a gain, and for the bound's margins
_MOST_IN_FLOAT64 = 1e280


def float_type(array: np.ndarray, name: str) -> type:
    """float64 for floats of that width, and for ints that float32 may not hold. Else float32."""
    if array.dtype.kind == "f":
        return np.float64 if array.dtype.itemsize >= 8 else np.float32
    if array.dtype.itemsize <= 2 or _largest_int(array) <= WHOLE_IN_FLOAT32:
        return np.float32
    require_exact(array, name)
    return np.float64


def require_exact(values: np.ndarray | Sequence[object], name: str) -> None:
    """Refuse ints that float64 would round."""
    if isinstance(values, np.ndarray):
        if _largest_int(values) <= WHOLE_IN_FLOAT64:
            return
        values = values[(values > WHOLE_IN_FLOAT64) | (values.astype(np.float64) <= -WHOLE_IN_FLOAT64)].tolist()
    for value in values:
        if isinstance(value, int | np.integer) and float(value) != int(value):
            raise ValueError(
                f"{name} holds the integer {value}, which float64 would round. Subtract an offset (as from time "
                "stamps) or use a coarser unit, or convert it to float64 yourself if the last digits do not matter."
            )


def is_ordinary(size: float) -> bool:
    """Whether float32 has room for similarities or other entries of this size."""
    return not size or _LEAST_ORDINARY <= size <= _MOST_ORDINARY


def is_ordinary_weight(weight: float) -> bool:
    """Whether float32 has room for this non-negative factor, and holds it exactly if it is whole."""
    return not weight or _LEAST_ORDINARY <= weight <= WHOLE_IN_FLOAT32


def are_ordinary_weights(weights: torch.Tensor) -> bool:
    if weights.frac().any() and not weights.float().frac().any():  # they would pass for whole numbers
        return False
    return all(map(is_ordinary_weight, extremes(weights[weights > 0])))


def are_whole(numbers: torch.Tensor | None) -> bool:
    return numbers is None or not numbers.frac().any()


def require_range(name: str, *sizes: float) -> None:
    """Refuse an objective whose gains, which are about the product of these sizes, float64 has no room for."""
    if not all(sizes):
        return
    product = math.prod(map(float, sizes))
    if not _LEAST_IN_FLOAT64 <= product <= _MOST_IN_FLOAT64:
        cause = "small that gains would underflow" if product < 1 else "large that gains would overflow"
        raise ValueError(f"{name} is so {cause} float64. Rescale it: multiply by a constant that brings it near 1.")


def _largest_int(array: np.ndarray) -> int:
    return max(int(array.max(initial=0)), -int(array.min(initial=0)))
