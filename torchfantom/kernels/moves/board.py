"""What a walk and the terms' kernels share.

A kernel is `operate(table, board, operation, item) -> float`, where the first two are addresses. Its table holds the
term's data for a few items, numbered from 0, and its state for one set of them, which starts empty.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
import torch

from torchfantom.kernels.structs import Flags, Floats, Ints, Struct, reader
from torchfantom.runtime.compiler import compiled

GAIN = 0  # return f(S + item) − f(S)
LOSS = 1  # return f(S) − f(S − item)
PROBE = 2  # like GAIN, and nominate the members that the item would best replace, if that is cheap to see
SWAPS = 3  # after PROBE, set each rival's price to f(S − rival + item) − f(S)
ADD = 4
DROP = 5

_DENSE_SHARE = 0.4  # of non-zero entries, from which rows are quicker to read whole
_NO_COLUMNS = np.empty(0, np.int32)


class Board(Struct):
    chosen: Flags  # [items]; ADD and DROP see the set as it was before
    members: Ints  # [items]; the set is the first `size` of them
    rivals: Ints  # [items]; the first `rival_count` of them are the members that a newcomer may replace
    prices: Floats  # [items], one for each rival
    listed: Ints  # [items]; `stamp` for the rivals
    size: int = 0
    rival_count: int = 0
    stamp: int = 0  # counts the probes
    steps: int = 0  # counts the work


class Packed(NamedTuple):
    """Rows on the host. If they are dense, `columns` is empty and each row has `width` values."""

    starts: np.ndarray  # [rows + 1] int64
    columns: np.ndarray  # [entries] int32
    values: np.ndarray  # [entries] float64
    width: int


def packed(rows: sp.csr_array | torch.Tensor, *, may_be_dense: bool = True) -> Packed:
    """Rows as the kernels of the search read them. A tensor is float64."""
    count, width = rows.shape
    if isinstance(rows, torch.Tensor):
        return Packed(width * np.arange(count + 1), _NO_COLUMNS, rows.contiguous().numpy(force=True).ravel(), width)
    if may_be_dense and rows.nnz > _DENSE_SHARE * count * width:
        return packed(torch.from_numpy(rows.toarray()))
    columns, values = rows.indices.astype(np.int32, copy=False), rows.data.astype(np.float64, copy=False)
    return Packed(rows.indptr.astype(np.int64), columns, values, width)


class Fused(NamedTuple):
    """A term's kernel, and what makes a new table for it."""

    operate: Callable[[int, int, int, int], float]
    new_table: Callable[[], Struct]


read_board = reader(Board)


def new_board(items: int) -> Board:
    members, rivals, listed = np.zeros((3, items), np.int64)
    return Board(chosen=np.zeros(items, bool), members=members, rivals=rivals, prices=np.zeros(items), listed=listed)


@compiled(inline=True)
def nominate(board: Board, member: int) -> None:
    if board.listed[member] != board.stamp:
        board.listed[member] = board.stamp
        board.rivals[board.rival_count] = member
        board.rival_count += 1
