"""Moves under log det K_SS, from the inverse of K_SS.

For a newcomer j, let v = K_SS⁻¹ K_Sj and its pivot d = K_jj − K_jS v. Swapping it for the member i multiplies the
determinant by d · (K_SS⁻¹)_ii + v_i², which is Fedorov's exchange.
"""

import numpy as np

from torchfantom.kernels.moves.board import (
    ADD,
    DROP,
    LOSS,
    PROBE,
    SWAPS,
    Board,
    Fused,
    nominate,
    read_board,
)
from torchfantom.kernels.structs import Floats, FloatTable, Ints, Struct, reader
from torchfantom.runtime.compiler import compiled

_ENTRIES_PER_STEP = 6  # of the inverse, in vector instructions
_STEPS_PER_MEMBER = 4
_STEPS_PER_LOGARITHM = 5


class Table(Struct):
    kernel: FloatTable  # [items, items]
    least_pivot: float  # anything lower is rounding
    inverse: FloatTable  # [most, most], over the members in the order of `members`
    members: Ints  # [most]
    place: Ints  # [items]: each member's position in `members`
    column: Floats  # [most]: K_Sj
    solved: Floats  # [most]: v
    pivot: float = 0.0  # d


_read = reader(Table)


def fuse_volume(kernel: np.ndarray, least_pivot: float, most: int) -> Fused:
    def new_table() -> Table:
        return Table(
            kernel=kernel,
            least_pivot=least_pivot,
            inverse=np.zeros((most, most)),
            members=np.zeros(most, np.int64),
            place=np.zeros(len(kernel), np.int64),
            column=np.zeros(most),
            solved=np.zeros(most),
        )

    return Fused(operate, new_table)


@compiled(vectorize=True, inline=True)
def _solve(table: Table, item: int, size: int) -> None:
    row, pivot = table.kernel[item], table.kernel[item, item]
    for place in range(size):
        table.column[place] = row[table.members[place]]
    for place in range(size):
        inverse, total = table.inverse[place], 0.0
        for other in range(size):
            total += inverse[other] * table.column[other]
        table.solved[place] = total
        pivot -= total * table.column[place]
    table.pivot = max(pivot, table.least_pivot)


@compiled(inline=True)
def _add_outer(table: Table, size: int, factor: float) -> None:
    """inverse += factor · solved solvedᵀ."""
    for place in range(size):
        inverse, scaled = table.inverse[place], factor * table.solved[place]
        for other in range(size):
            inverse[other] += scaled * table.solved[other]


@compiled(inline=True)
def _add(table: Table, item: int, size: int) -> None:
    """After `_solve`, border the inverse."""
    reciprocal = 1 / table.pivot
    _add_outer(table, size, reciprocal)
    for place in range(size):
        table.inverse[place, size] = table.inverse[size, place] = -reciprocal * table.solved[place]
    table.inverse[size, size] = reciprocal
    table.members[size], table.place[item] = item, size


@compiled(inline=True)
def _drop(table: Table, item: int, size: int) -> None:
    """Eliminate the item's row and column, and move the last member into its place."""
    hole, last = table.place[item], size - 1
    for place in range(size):
        table.solved[place] = table.inverse[hole, place]
    _add_outer(table, size, -1 / table.inverse[hole, hole])
    for place in range(size):
        table.inverse[hole, place] = table.inverse[last, place]
    for place in range(size):
        table.inverse[place, hole] = table.inverse[place, last]
    table.members[hole] = table.members[last]
    table.place[table.members[hole]] = hole


@compiled(inline=True)
def _ratio(table: Table, place: int) -> float:
    return table.pivot * table.inverse[place, place] + table.solved[place] ** 2


@compiled(inline=True)
def _nominate_best(table: Table, board: Board, size: int) -> None:
    best, best_ratio = 0, 0.0
    for place in range(size):
        if _ratio(table, place) > best_ratio:
            best, best_ratio = place, _ratio(table, place)
    if size:
        nominate(board, table.members[best])


@compiled(vectorize=True, by_address=True)
def operate(table_address: int, board_address: int, operation: int, item: int) -> float:
    table, board = _read(table_address), read_board(board_address)
    size = board.size
    if operation == LOSS:
        return -np.log(table.inverse[table.place[item], table.place[item]])
    if operation == SWAPS:
        for place in range(board.rival_count):
            board.prices[place] = np.log(_ratio(table, table.place[board.rivals[place]]))
        board.steps += _STEPS_PER_LOGARITHM * board.rival_count
        return 0.0
    board.steps += (size * size // _ENTRIES_PER_STEP + _STEPS_PER_MEMBER * size) * (2 if operation == ADD else 1)
    if operation == DROP:
        _drop(table, item, size)
        return 0.0
    _solve(table, item, size)
    if operation == ADD:
        _add(table, item, size)
    elif operation == PROBE:
        _nominate_best(table, board, size)
    return np.log(table.pivot)
