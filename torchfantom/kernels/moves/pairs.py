"""Moves under −Σ_{j∈S} own_j − Σ_{i<j∈S} s_ij, for symmetric rows with nothing on the diagonal."""

import numpy as np

from torchfantom.kernels.moves.board import (
    ADD,
    GAIN,
    LOSS,
    PROBE,
    SWAPS,
    Board,
    Fused,
    Packed,
    nominate,
    read_board,
)
from torchfantom.kernels.structs import Floats, Ints, ShortInts, Struct, reader
from torchfantom.runtime.compiler import compiled

_DENSE_PER_STEP = 4  # entries of a dense row that take the time of one scalar step


class Table(Struct):
    starts: Ints  # [items + 1]
    partners: ShortInts  # [entries]; empty if the rows are dense
    values: Floats  # [entries]
    gains: Floats  # [items]: what each item adds to the members other than itself
    row: Floats  # [items]: a sparse row while it is being priced, else zeros


_read = reader(Table)


def fuse_pairs(rows: Packed, own: np.ndarray) -> Fused:
    def new_table() -> Table:
        return Table(starts=rows.starts, partners=rows.columns, values=rows.values, gains=-own, row=np.zeros(len(own)))

    return Fused(operate, new_table)


@compiled(inline=True)
def _probe_dense(table: Table, board: Board, row: np.ndarray) -> None:
    best, best_price = -1, -np.inf
    for member in board.members[: board.size]:
        if row[member] - table.gains[member] > best_price:
            best, best_price = member, row[member] - table.gains[member]
    if best >= 0:
        nominate(board, best)
    board.steps += board.size


@compiled(inline=True)
def _swaps(table: Table, board: Board, item: int, row: np.ndarray) -> None:
    for place in range(board.rival_count):
        rival = board.rivals[place]
        board.prices[place] = table.gains[item] - table.gains[rival] + row[rival]


@compiled(by_address=True)
def operate(table_address: int, board_address: int, operation: int, item: int) -> float:
    table, board = _read(table_address), read_board(board_address)
    if operation in (GAIN, LOSS):
        return table.gains[item]
    entries = slice(table.starts[item], table.starts[item + 1])
    values, sign = table.values[entries], -1.0 if operation == ADD else 1.0
    if not len(table.partners) and len(values):
        if operation == PROBE:
            _probe_dense(table, board, values)
        elif operation == SWAPS:
            _swaps(table, board, item, values)
        else:
            for partner in range(len(values)):
                table.gains[partner] += sign * values[partner]
            board.steps += len(values) // _DENSE_PER_STEP
        return table.gains[item]
    partners = table.partners[entries]
    board.steps += len(values)
    if operation == PROBE:
        for entry, partner in enumerate(partners):
            table.row[partner] = values[entry]
            if board.chosen[partner]:
                nominate(board, partner)
    elif operation == SWAPS:
        _swaps(table, board, item, table.row)
        for partner in partners:
            table.row[partner] = 0.0
    else:
        for entry, partner in enumerate(partners):
            table.gains[np.uint32(partner)] += sign * values[entry]
    return table.gains[item]
