"""The kernels fused for the CPU: each reads a row once, in vector instructions, with no temporaries."""

from typing import Any

import numpy as np
import torch

from torchfantom.kernels.instructions import prefetch
from torchfantom.kernels.terms import (
    ADD,
    CAPPED,
    CSR,
    DRAIN,
    EXCESS,
    LOG1P,
    MAX,
    PRODUCT,
    SQRT,
    SUM_BLOCK,
    Rows,
    Survey,
)
from torchfantom.runtime.compiler import compiled
from torchfantom.runtime.threads import split

Array = np.ndarray
Four = tuple[Array, Array, Array, Array]
_ONES: dict[torch.dtype, Array] = {torch.float32: np.ones(SUM_BLOCK, np.float32), torch.float64: np.ones(SUM_BLOCK)}
_WIDE = 1024  # from this row length on, it pays to bring the lanes that share a row together
_TERM_COST = {SQRT: 4, LOG1P: 40}


class Fused:
    def __init__(self, term: int, matrix: Rows, state: torch.Tensor, weights: torch.Tensor | None) -> None:
        self.term, self.state = term, state.numpy()
        # With no weights, dense rows use one block of ones over and over, and sparse rows an empty array.
        ones = _ONES[state.dtype][: 0 if isinstance(matrix, CSR) else None]
        self.weights = ones if weights is None else weights.numpy()
        self.cost = _TERM_COST.get(term, 1)
        if isinstance(matrix, CSR):
            self.matrix = tuple(part.numpy() for part in matrix)
            self.cost = (self.cost + 8) * (len(matrix.values) // len(matrix.starts) + 4)
            self.reduce, self.update = _sparse_gains, _sparse_fold
        else:
            self.matrix = (matrix.numpy(),)
            self.cost = self.cost * matrix.shape[1] // 2
            self.reduce, self.update = _dense_gains, _dense_fold
        self.shares_rows = len(self.matrix) == 1 and len(self.state) > 1 and self.state.shape[1] >= _WIDE

    def gains(self, lanes: Array, rows: Array) -> Array:
        if not self.shares_rows:
            return self.in_order(lanes, rows)
        order, sums = rows.argsort(), np.empty(len(rows), self.state.dtype)
        sums[order] = self.in_order(lanes[order], rows[order])
        return sums

    def fold(self, update: int, lanes: Array, rows: Array) -> None:
        self.update(update, *self.matrix, rows, self.state, lanes)

    def in_order(self, lanes: Array, rows: Array) -> Array:
        """`gains`, for pairs that already come row by row."""
        sums = np.empty(len(rows), self.state.dtype)

        def work(a: int, b: int) -> None:
            self.reduce(self.term, *self.matrix, rows[a:b], self.state, lanes[a:b], self.weights, sums[a:b])

        split(work, len(rows), self.cost)
        return sums


def count_above(matrix: Array, rows: Array, floor: Array, shares: Array) -> Array:
    """`[targets]`: the sum of `shares` over the rows whose entry exceeds `floor`."""
    total = np.zeros_like(floor)
    _count_above(matrix, rows, floor, shares, total)
    return total


def survey(matrix: torch.Tensor) -> Survey:
    dense = matrix.numpy()
    sums, outside = np.empty(len(dense), dense.dtype), np.empty((len(dense), 2), bool)
    split(lambda a, b: _survey(dense[a:b], sums[a:b], outside[a:b]), len(dense), dense.shape[1] // 4)
    return Survey(torch.from_numpy(sums), bool(outside[:, 0].any()), bool(outside[:, 1].any()))


@compiled(inline=True)
def _term(term: int, entry: Any, state: Any) -> Any:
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
def _update(update: int, entry: Any, state: Any) -> Any:
    if update == MAX:
        return entry if entry > state else state
    if update == ADD:
        return state + entry
    if update == DRAIN:
        return state - entry if state > entry else np.float32(0)
    return state * (np.float32(1) - entry)


@compiled(vectorize=True, inline=True)
def _block_sums(term: int, rows: Four, levels: Four, weights: Array) -> tuple[Any, Any, Any, Any]:
    """Four pairs at once: their reads overlap in the memory system, and a row or lane that they share is read once."""
    a = b = c = d = weights.dtype.type(0)
    for i in range(len(rows[0])):
        weight = weights[i]
        a += weight * _term(term, rows[0][i], levels[0][i])
        b += weight * _term(term, rows[1][i], levels[1][i])
        c += weight * _term(term, rows[2][i], levels[2][i])
        d += weight * _term(term, rows[3][i], levels[3][i])
    return a, b, c, d


@compiled(inline=True)
def _four(table: Array, indices: Array, first: int, block: slice) -> Four:
    """Four rows of the table, from indices[first] on. Past the end, the last one is repeated."""
    last = len(indices) - 1
    return (
        table[indices[first]][block],
        table[indices[min(first + 1, last)]][block],
        table[indices[min(first + 2, last)]][block],
        table[indices[min(first + 3, last)]][block],
    )


@compiled(vectorize=True)
def _dense_gains(
    term: int, matrix: Array, rows: Array, state: Array, lanes: Array, weights: Array, sums: Array
) -> None:
    for first in range(0, len(rows), 4):
        totals = 0.0, 0.0, 0.0, 0.0
        for start in range(0, matrix.shape[1], SUM_BLOCK):
            block = slice(start, start + SUM_BLOCK)
            row, level = _four(matrix, rows, first, block), _four(state, lanes, first, block)
            weight = weights[start if len(weights) == matrix.shape[1] else 0 :]
            # A constant term gives each case a loop of its own to vectorize.
            if term == EXCESS:
                parts = _block_sums(EXCESS, row, level, weight)
            elif term == CAPPED:
                parts = _block_sums(CAPPED, row, level, weight)
            elif term == PRODUCT:
                parts = _block_sums(PRODUCT, row, level, weight)
            elif term == SQRT:
                parts = _block_sums(SQRT, row, level, weight)
            else:
                parts = _block_sums(LOG1P, row, level, weight)
            totals = totals[0] + parts[0], totals[1] + parts[1], totals[2] + parts[2], totals[3] + parts[3]
        for pair in range(first, min(first + 4, len(rows))):
            sums[pair] = totals[pair - first]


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


@compiled()
def _count_above(matrix: Array, rows: Array, floor: Array, shares: Array, total: Array) -> None:
    for pair in range(len(rows)):
        row, share = matrix[rows[pair]], shares[pair]
        for i in range(len(row)):
            total[i] += share if row[i] > floor[i] else np.float32(0)


@compiled(vectorize=True)
def _survey(matrix: Array, sums: Array, outside: Array) -> None:
    for item in range(len(matrix)):
        total, below, above = 0.0, False, False
        for start in range(0, matrix.shape[1], 256):
            row, part = matrix[item][start : start + 256], matrix.dtype.type(0)
            prefetch(matrix[min(item + 1, len(matrix) - 1)], start, 256)
            for i in range(len(row)):
                part += row[i]
                below |= row[i] < np.float32(0)
                above |= row[i] > np.float32(1)
            total += part
        sums[item], outside[item, 0], outside[item, 1] = total, below, above
