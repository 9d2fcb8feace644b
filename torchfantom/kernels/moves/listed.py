"""Moves whose prices were computed elsewhere, by tensor code. The table is filled anew after each move."""

from torchfantom.kernels.moves.board import SWAPS, read_board
from torchfantom.kernels.structs import Floats, FloatTable, Ints, Struct, reader
from torchfantom.runtime.compiler import compiled


class Table(Struct):
    margins: Floats  # [items]: a member's loss, and any other item's gain
    swaps: FloatTable  # [other items, members]
    place: Ints  # [items]: each one's row or column of `swaps`


_read = reader(Table)


@compiled(by_address=True)
def operate(table_address: int, board_address: int, operation: int, item: int) -> float:
    table, board = _read(table_address), read_board(board_address)
    if operation == SWAPS:
        for place in range(board.rival_count):
            board.prices[place] = table.swaps[table.place[item], table.place[board.rivals[place]]]
    return table.margins[item]
