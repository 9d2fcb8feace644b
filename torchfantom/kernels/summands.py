"""The vocabulary of the kernels. `vector.h` has the same codes.

Most objectives keep one number for each lane and target, its level, beside a matrix of items by targets. An item's
gain is a weighted sum of `summand(entry, level)` along its row, and adding it makes each level `update(entry, level)`.
An entry of zero adds nothing and changes nothing, which is what lets sparse rows skip it.
"""

from collections.abc import Callable
from typing import NamedTuple, TypeAlias

import torch

# Summands
EXCESS = 0  # max(entry − level, 0)
CAPPED = 1  # min(entry, level)
PRODUCT = 2  # entry · level
SQRT = 3  # √(level + entry) − √level; 0 where the level is infinite
LOG1P = 4  # log1p(level + entry) − log1p(level); likewise

# Updates
MAX = 0  # max(level, entry)
ADD = 1  # level + entry
DRAIN = 2  # max(level − entry, 0)
DISCOUNT = 3  # level · (1 − entry)

# Concave curves of a total, for the compiled search
ROOT = 0  # √total
LOGARITHM = 1  # log1p(total)
SATURATION = 2  # min(total, 1)
PROBABILITY = 3  # 1 − exp(−total)

SUM_BLOCK = 1024  # the most summands that are added in the data's own precision

ConcaveFunction: TypeAlias = Callable[[torch.Tensor], torch.Tensor]
Summand: TypeAlias = int | ConcaveFunction  # a function g stands for g(level + entry) − g(level)

_SLOWDOWNS = {SQRT: 4, LOG1P: 40}  # beside the other summands
_USER_SLOWDOWN = 100  # in plain torch and float64


class CSR(NamedTuple):
    """Sparse rows."""

    starts: torch.Tensor  # [items + 1] int64
    columns: torch.Tensor  # [entries] int32
    values: torch.Tensor  # [entries]
    widest: int  # no row has more entries


class Sums(NamedTuple):
    """For each pair of a lane and a row: the sum over targets of `weights * summand(row, levels[lane])`."""

    summand: Summand
    levels: torch.Tensor  # [lanes, targets]
    lanes: torch.Tensor  # [pairs] int64
    weights: torch.Tensor | None = None  # [targets]


def cost_of(summand: Summand, row_cost: int) -> int:
    """The element operations of one gain."""
    return row_cost * (_USER_SLOWDOWN if callable(summand) else _SLOWDOWNS.get(summand, 1))
