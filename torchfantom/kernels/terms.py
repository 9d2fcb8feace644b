"""The vocabulary of the kernels.

Most objectives keep one number per lane and target (the state) beside a matrix of items by targets. An item's gain is
a weighted sum of `term(entry, state)` along its row, and adding it replaces the state by `update(entry, state)`. A
zero entry adds nothing and changes nothing, which is what lets sparse rows skip it.
"""

from collections.abc import Callable
from typing import NamedTuple

import torch

EXCESS = 0  # max(entry − state, 0)
CAPPED = 1  # min(entry, state)
PRODUCT = 2  # entry · state
SQRT = 3  # √(state + entry) − √state; 0 where the state is infinite
LOG1P = 4  # log1p(state + entry) − log1p(state); likewise

MAX = 0  # max(state, entry)
ADD = 1  # state + entry
DRAIN = 2  # max(state − entry, 0)
DISCOUNT = 3  # state · (1 − entry)

Concave = Callable[[torch.Tensor], torch.Tensor]
Term = int | Concave  # a function g stands for g(state + entry) − g(state)

SUM_BLOCK = 1024  # the most terms that are summed in the data's own precision


class CSR(NamedTuple):
    """Sparse rows."""

    starts: torch.Tensor  # [items + 1] int64
    columns: torch.Tensor  # [entries] int32
    values: torch.Tensor  # [entries]


class Survey(NamedTuple):
    """What one pass tells about a matrix."""

    sums: torch.Tensor  # [rows], which also show any NaN or infinity
    below_zero: bool  # whether any entry is
    above_one: bool


Rows = torch.Tensor | CSR
