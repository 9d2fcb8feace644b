"""Moves under Σ_i max_{j∈S} s_ij, for sparse rows of positive entries.

With each target's best and second best member at hand, one pass over a newcomer's row prices its swap with every
member (Resende and Werneck, 2007). The members' entries are linked by target, largest first, so a member that leaves
is replaced without a search.
"""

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

_END = -1
_STEPS_PER_LINK = 8


class Table(Struct):
    starts: Ints  # [items + 1]
    targets: ShortInts  # [entries]
    values: Floats  # [entries]
    best: Floats  # [targets]
    second: Floats  # [targets]
    owner: ShortInts  # [targets]: the member that has the best entry; the number of items stands for none
    first: ShortInts  # [targets]: that entry, or _END
    after: ShortInts  # [entries]: for a member's entry, the next largest of the same target, or _END
    holder: ShortInts  # [entries]: for a member's entry, that member
    losses: Floats  # [items + 1]
    rescued: Floats  # [items + 1]: the part of each loss that the probed item would make good
    probed: Ints  # [items + 1]: the board's stamp where `rescued` is current
    gain: float = 0.0  # of the probed item


_read = reader(Table)


def fuse_cover(rows: Packed) -> Fused:
    items, entries = len(rows.starts) - 1, len(rows.values)

    def new_table() -> Table:
        return Table(
            starts=rows.starts,
            targets=rows.columns,
            values=rows.values,
            best=np.zeros(rows.width),
            second=np.zeros(rows.width),
            owner=np.full(rows.width, items, np.int32),
            first=np.full(rows.width, _END, np.int32),
            after=np.empty(entries, np.int32),
            holder=np.empty(entries, np.int32),
            losses=np.zeros(items + 1),
            rescued=np.zeros(items + 1),
            probed=np.zeros(items + 1, np.int64),
        )

    return Fused(operate, new_table)


@compiled(inline=True)
def _gain(table: Table, item: int) -> float:
    gain = 0.0
    for entry in range(np.uint64(table.starts[item]), np.uint64(table.starts[item + 1])):
        gain += max(table.values[entry] - table.best[np.uint32(table.targets[entry])], 0.0)
    return gain


@compiled(inline=True)
def _probe(table: Table, board: Board, item: int) -> float:
    gain, stamp = 0.0, board.stamp
    table.probed[len(board.chosen)] = stamp
    for entry in range(np.uint64(table.starts[item]), np.uint64(table.starts[item + 1])):
        target, value = np.uint32(table.targets[entry]), table.values[entry]
        second = table.second[target]
        if value > second:
            best, owner = table.best[target], np.uint32(table.owner[target])
            if table.probed[owner] != stamp:
                table.probed[owner], table.rescued[owner] = stamp, 0.0
                nominate(board, owner)
            kept = min(value, best)
            gain += value - kept
            table.rescued[owner] += kept - second
    table.gain = gain
    return gain


@compiled(inline=True)
def _swaps(table: Table, board: Board) -> None:
    for place in range(board.rival_count):
        rival = board.rivals[place]
        rescued = table.rescued[rival] if table.probed[rival] == board.stamp else 0.0
        board.prices[place] = table.gain - (table.losses[rival] - rescued)


@compiled(inline=True)
def _settle(table: Table, target: int) -> None:
    """Read the target's best and second best off its list."""
    table.losses[table.owner[target]] -= table.best[target] - table.second[target]
    best, second, owner, first = 0.0, 0.0, len(table.losses) - 1, table.first[target]
    if first != _END:
        best, owner = table.values[first], table.holder[first]
        second = 0.0 if table.after[first] == _END else table.values[table.after[first]]
    table.best[target], table.second[target], table.owner[target] = best, second, owner
    table.losses[owner] += best - second


@compiled(inline=True)
def _add(table: Table, item: int) -> None:
    table.losses[item] = 0.0
    for entry in range(table.starts[item], table.starts[item + 1]):
        target, value = table.targets[entry], table.values[entry]
        before, after = _END, table.first[target]
        while after != _END and table.values[after] > value:
            before, after = after, table.after[after]
        table.after[entry], table.holder[entry] = after, item
        if before == _END:
            table.first[target] = entry
        else:
            table.after[before] = entry
        if value > table.second[target] or before == _END:
            _settle(table, target)


@compiled(inline=True)
def _drop(table: Table, item: int) -> None:
    for entry in range(table.starts[item], table.starts[item + 1]):
        target = table.targets[entry]
        before = table.first[target]
        if before == entry:
            table.first[target] = table.after[entry]
        else:
            while table.after[before] != entry:
                before = table.after[before]
            table.after[before] = table.after[entry]
        if table.values[entry] >= table.second[target]:
            _settle(table, target)


@compiled(by_address=True)
def operate(table_address: int, board_address: int, operation: int, item: int) -> float:
    table, board = _read(table_address), read_board(board_address)
    if operation == LOSS:
        return table.losses[item]
    if operation == SWAPS:
        _swaps(table, board)
        return 0.0
    length = table.starts[item + 1] - table.starts[item]
    if operation == GAIN:
        board.steps += length // 2
        return _gain(table, item)
    if operation == PROBE:
        board.steps += 2 * length
        return _probe(table, board, item)
    board.steps += _STEPS_PER_LINK * length
    if operation == ADD:
        _add(table, item)
    else:
        _drop(table, item)
    return 0.0
