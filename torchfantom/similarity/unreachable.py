"""Infinite distances, and huge ones that stand for them. Either would leave no digits for the real distances."""

import math
from collections.abc import Callable, Iterable

import torch

from torchfantom.runtime.device import extremes

_HUGE = 1e15  # no smaller number is taken to mean unreachable
_ALIKE = 1e3  # numbers within this factor of the largest mean the same
_GAP = 1e12  # between those and the real distances
_PENALTY = 1e9  # times the largest real distance


def survey(blocks: Callable[[], Iterable[torch.Tensor]]) -> tuple[float, float | None]:
    """The largest distance, once unreachable pairs count as a finite penalty; and that penalty, if there are any."""

    def largest_below(limit: float) -> float:
        return max((extremes(block.where(block < limit, 0))[1] for block in blocks()), default=0.0)

    top = max((extremes(block)[1] for block in blocks()), default=0.0)
    real = largest_below(top) if top == math.inf else top
    while real >= _HUGE and 0 < (lower := largest_below(real / _ALIKE)) <= real / _GAP:
        real = lower
    if real == top:
        return top, None
    penalty = 2.0 ** math.ceil(math.log2(_PENALTY * (real or 1.0)))  # which is exact in any precision
    return penalty, penalty
