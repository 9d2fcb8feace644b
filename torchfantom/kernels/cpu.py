"""The kernels fused for the CPU: each reads a row once, in vector instructions, with no temporaries."""

import numpy as np
import torch

from torchfantom.kernels.terms import ADD, CAPPED, CSR, DRAIN, EXCESS, LOG1P, MAX, PRODUCT, SQRT, SUM_BLOCK, Rows
from torchfantom.runtime.compiler import compiled
from torchfantom.runtime.threads import split

Array = np.ndarray
_WIDE = 1024  # from this row length on, it pays to bring the lanes that share a row together
_TERM_COST = {SQRT: 4, LOG1P: 40}


def gains(
    term: int, matrix: Rows, rows: torch.Tensor, state: torch.Tensor, lanes: torch.Tensor, weights: torch.Tensor | None
) -> torch.Tensor:
    row, lane, level = rows.numpy(), lanes.numpy(), state.numpy()
    weight = np.empty(0, level.dtype) if weights is None else weights.numpy()
    sums = np.empty(len(row), level.dtype)
    cost = _TERM_COST.get(term, 1)
    if isinstance(matrix, CSR):
        starts, columns, values = (part.numpy() for part in matrix)
        cost = (cost + 8) * (len(values) // len(starts) + 4)
        split(
            lambda a, b: _sparse_gains(term, starts, columns, values, row[a:b], level, lane[a:b], weight, sums[a:b]),
            len(row),
            cost,
        )
    else:
        dense, shared = matrix.numpy(), len(level) > 1 and level.shape[1] >= _WIDE
        order = np.argsort(row) if shared else np.arange(len(row))
        cost *= level.shape[1]
        split(lambda a, b: _dense_gains(term, dense, row, level, lane, weight, order[a:b], sums), len(row), cost)
    return torch.from_numpy(sums)


def fold(update: int, matrix: Rows, rows: torch.Tensor, state: torch.Tensor, lanes: torch.Tensor) -> None:
    if isinstance(matrix, CSR):
        _sparse_fold(update, *(part.numpy() for part in matrix), rows.numpy(), state.numpy(), lanes.numpy())
    else:
        _dense_fold(update, matrix.numpy(), rows.numpy(), state.numpy(), lanes.numpy())


def survey(matrix: torch.Tensor) -> tuple[torch.Tensor, bool]:
    dense = matrix.numpy()
    sums, negative = np.empty(len(dense), dense.dtype), np.empty(len(dense), bool)
    split(lambda a, b: _survey(dense[a:b], sums[a:b], negative[a:b]), *dense.shape)
    return torch.from_numpy(sums), bool(negative.any())


@compiled(inline=True)
def _term(term: int, entry: float, state: float) -> float:
    zero = np.float32(0)  # float32 constants leave float32 arithmetic as it is
    if term == EXCESS:
        return entry - state if entry > state else zero
    if term == CAPPED:
        return entry if entry < state else state
    if term == PRODUCT:
        return entry * state
    if term == SQRT:
        return entry / (np.sqrt(state + entry) + np.sqrt(state)) if entry > zero else zero
    return np.log1p(entry / (np.float32(1) + state)) if entry > zero else zero


@compiled(inline=True)
def _update(update: int, entry: float, state: float) -> float:
    if update == MAX:
        return entry if entry > state else state
    if update == ADD:
        return state + entry
    if update == DRAIN:
        return state - entry if state > entry else np.float32(0)
    return state * (np.float32(1) - entry)


@compiled(vectorize=True, inline=True)
def _block_sum(term: int, row: Array, state: Array, weights: Array) -> float:
    total = row.dtype.type(0)
    if len(weights):
        for i in range(len(row)):
            total += weights[i] * _term(term, row[i], state[i])
    else:
        for i in range(len(row)):
            total += _term(term, row[i], state[i])
    return total


@compiled(vectorize=True)
def _dense_gains(
    term: int, matrix: Array, rows: Array, state: Array, lanes: Array, weights: Array, pairs: Array, sums: Array
) -> None:
    for pair in pairs:
        total = 0.0
        for start in range(0, matrix.shape[1], SUM_BLOCK):
            stop = start + SUM_BLOCK
            row, level, weight = matrix[rows[pair]][start:stop], state[lanes[pair]][start:stop], weights[start:stop]
            # A constant term gives each case a loop of its own to vectorize.
            if term == EXCESS:
                total += _block_sum(EXCESS, row, level, weight)
            elif term == CAPPED:
                total += _block_sum(CAPPED, row, level, weight)
            elif term == PRODUCT:
                total += _block_sum(PRODUCT, row, level, weight)
            elif term == SQRT:
                total += _block_sum(SQRT, row, level, weight)
            else:
                total += _block_sum(LOG1P, row, level, weight)
        sums[pair] = total


@compiled()
def _sparse_gains(
    term: int,
    starts: Array,
    columns: Array,
    values: Array,
    rows: Array,
    state: Array,
    lanes: Array,
    weights: Array,
    sums: Array,
) -> None:
    for pair in range(len(rows)):
        level, total = state[lanes[pair]], 0.0
        for entry in range(starts[rows[pair]], starts[rows[pair] + 1]):
            part = _term(term, values[entry], level[columns[entry]])
            total += weights[columns[entry]] * part if len(weights) else part
        sums[pair] = total


@compiled()
def _dense_fold(update: int, matrix: Array, rows: Array, state: Array, lanes: Array) -> None:
    for pair in range(len(rows)):
        row, level = matrix[rows[pair]], state[lanes[pair]]
        if update == MAX:
            for i in range(len(row)):
                level[i] = _update(MAX, row[i], level[i])
        else:
            for i in range(len(row)):
                level[i] = _update(update, row[i], level[i])


@compiled()
def _sparse_fold(
    update: int, starts: Array, columns: Array, values: Array, rows: Array, state: Array, lanes: Array
) -> None:
    for pair in range(len(rows)):
        level = state[lanes[pair]]
        for entry in range(starts[rows[pair]], starts[rows[pair] + 1]):
            level[columns[entry]] = _update(update, values[entry], level[columns[entry]])


@compiled(vectorize=True)
def _survey(matrix: Array, sums: Array, negative: Array) -> None:
    zero = matrix.dtype.type(0)
    for item in range(len(matrix)):
        total, below = 0.0, zero
        for start in range(0, matrix.shape[1], SUM_BLOCK):
            row, part = matrix[item][start : start + SUM_BLOCK], zero
            for i in range(len(row)):
                part += row[i]
                below += row[i] if row[i] < zero else zero
            total += part
        sums[item], negative[item] = total, below < zero
