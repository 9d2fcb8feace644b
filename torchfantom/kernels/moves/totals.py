"""Moves under Σ_c w_c g(total_c), where a column's total sums the members' entries.

An item may have a column of its own, which counts for nothing while the item is a member.
"""

import numpy as np

from torchfantom.kernels.moves.board import ADD, GAIN, LOSS, PROBE, SWAPS, Fused, Packed, read_board
from torchfantom.kernels.structs import Floats, Ints, ShortInts, Struct, reader
from torchfantom.runtime.compiler import compiled

ROOT, LOGARITHM, CAP, CHANCE = range(4)  # g is √t, log(1 + t), min(t, 1) or 1 − exp(−t)
NO_COLUMN = -1
_SPARSE_STEPS = (2.0, 10.0, 1.0, 8.0)  # the work of one entry, for each g
_DENSE_STEPS = (1.0, 10.0, 0.25, 8.0)


class Table(Struct):
    curve: int
    starts: Ints  # [items + 1]
    columns: ShortInts  # [entries]; empty if the rows are dense
    values: Floats  # [entries]
    own: Ints  # [items], or NO_COLUMN
    full_weights: Floats  # [columns]
    weights: Floats  # [columns]: 0 for the members' own
    totals: Floats  # [columns]
    levels: Floats  # [columns]: g of the totals
    gain: float = 0.0  # of the probed item


_read = reader(Table)


def fuse_totals(curve: int, rows: Packed, weights: np.ndarray, totals: np.ndarray, own: np.ndarray | None) -> Fused:
    """`totals` are the columns' at the empty set."""
    owned = np.full(len(rows.starts) - 1, NO_COLUMN) if own is None else own
    levels = (np.sqrt, np.log1p, lambda t: np.minimum(t, 1), lambda t: -np.expm1(-t))[curve](totals)

    def new_table() -> Table:
        return Table(
            curve=curve,
            starts=rows.starts,
            columns=rows.columns,
            values=rows.values,
            own=owned,
            full_weights=weights,
            weights=weights.copy(),
            totals=totals.copy(),
            levels=levels.copy(),
        )

    return Fused(operate, new_table)


@compiled(inline=True)
def _level(curve: int, total: float) -> float:
    total = total if total > 0 else 0.0  # taking entries away again can leave rounding
    if curve == ROOT:
        return np.sqrt(total)
    if curve == CAP:
        return total if total < 1 else 1.0
    return np.log1p(total) if curve == LOGARITHM else -np.expm1(-total)


@compiled(vectorize=True, inline=True)
def _dense_rise(curve: int, table: Table, values: np.ndarray, sign: float) -> float:
    rise = 0.0
    for column in range(len(values)):
        level = _level(curve, table.totals[column] + sign * values[column])
        rise += table.weights[column] * (level - table.levels[column])
    return rise


@compiled(vectorize=True, inline=True)
def _change(table: Table, item: int, sign: float) -> float:
    """What adding the item does to f, or with a sign of −1 dropping it."""
    curve, entries = table.curve, slice(table.starts[item], table.starts[item + 1])
    values, change = table.values[entries], 0.0
    if len(table.columns):
        for entry, column in enumerate(table.columns[entries]):
            level = _level(curve, table.totals[column] + sign * values[entry])
            change += table.weights[column] * (level - table.levels[column])
    elif curve == ROOT:  # a constant curve gives each case a loop of its own to vectorize
        change = _dense_rise(ROOT, table, values, sign)
    elif curve == CAP:
        change = _dense_rise(CAP, table, values, sign)
    else:
        change = _dense_rise(curve, table, values, sign)
    own = table.own[item]
    return change if own == NO_COLUMN else change - sign * table.full_weights[own] * table.levels[own]


@compiled(inline=True)
def _flip(table: Table, item: int, sign: float) -> None:
    curve, entries = table.curve, slice(table.starts[item], table.starts[item + 1])
    values = table.values[entries]
    if len(table.columns):
        for entry, column in enumerate(table.columns[entries]):
            table.totals[column] += sign * values[entry]
            table.levels[column] = _level(curve, table.totals[column])
    else:
        for column in range(len(values)):
            table.totals[column] += sign * values[column]
            table.levels[column] = _level(curve, table.totals[column])
    own = table.own[item]
    if own != NO_COLUMN:
        table.weights[own] = 0.0 if sign > 0 else table.full_weights[own]


@compiled(vectorize=True, by_address=True)
def operate(table_address: int, board_address: int, operation: int, item: int) -> float:
    table, board = _read(table_address), read_board(board_address)
    entries, result = table.starts[item + 1] - table.starts[item], 0.0
    if operation in (GAIN, PROBE):
        result = table.gain = _change(table, item, 1.0)
    elif operation == LOSS:
        result = -_change(table, item, -1.0)
    elif operation == SWAPS:
        _flip(table, item, 1.0)
        entries *= 2
        for place in range(board.rival_count):
            rival = board.rivals[place]
            board.prices[place] = table.gain + _change(table, rival, -1.0)
            entries += table.starts[rival + 1] - table.starts[rival]
        _flip(table, item, -1.0)
    else:
        _flip(table, item, 1.0 if operation == ADD else -1.0)
    board.steps += int(entries * (_SPARSE_STEPS if len(table.columns) else _DENSE_STEPS)[table.curve])
    return result
