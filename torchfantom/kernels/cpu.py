"""The kernels fused for the CPU: each reads a row once, in vector instructions, with no temporaries."""

from typing import Any

import numpy as np
import torch

from torchfantom.kernels.terms import ADD, CAPPED, CSR, DRAIN, EXCESS, LOG1P, MAX, PRODUCT, SQRT, SUM_BLOCK, Rows
from torchfantom.runtime.compiler import compiled
from torchfantom.runtime.threads import split

Array = np.ndarray
_WIDE = 1024  # from this row length on, it pays to bring the lanes that share a row together
_TERM_COST = {SQRT: 4, LOG1P: 40}


class Fused:
    def __init__(self, term: int, matrix: Rows, state: torch.Tensor, weights: torch.Tensor | None) -> None:
        self.term, self.state = term, state.numpy()
        self.weights = np.empty(0, self.state.dtype) if weights is None else weights.numpy()
        self.cost = _TERM_COST.get(term, 1)
        if isinstance(matrix, CSR):
            self.matrix = tuple(part.numpy() for part in matrix)
            self.cost = (self.cost + 8) * (len(matrix.values) // len(matrix.starts) + 4)
            self.reduce, self.update = _sparse_gains, _sparse_fold
        else:
            self.matrix = (matrix.numpy(),)
            self.cost *= matrix.shape[1]
            self.reduce, self.update = _dense_gains, _dense_fold
        self.shares_rows = len(self.matrix) == 1 and len(self.state) > 1 and self.state.shape[1] >= _WIDE

    def gains(self, lanes: Array, rows: Array) -> Array:
        if not self.shares_rows:
            return self._gains(lanes, rows)
        order, sums = rows.argsort(), np.empty(len(rows), self.state.dtype)
        sums[order] = self._gains(lanes[order], rows[order])
        return sums

    def fold(self, update: int, lanes: Array, rows: Array) -> None:
        self.update(update, *self.matrix, rows, self.state, lanes)

    def _gains(self, lanes: Array, rows: Array) -> Array:
        sums = np.empty(len(rows), self.state.dtype)

        def work(a: int, b: int) -> None:
            self.reduce(self.term, *self.matrix, rows[a:b], self.state, lanes[a:b], self.weights, sums[a:b])

        split(work, len(rows), self.cost)
        return sums


def survey(matrix: torch.Tensor) -> tuple[torch.Tensor, bool]:
    dense = matrix.numpy()
    sums, negative = np.empty(len(dense), dense.dtype), np.empty(len(dense), bool)
    split(lambda a, b: _survey(dense[a:b], sums[a:b], negative[a:b]), *dense.shape)
    return torch.from_numpy(sums), bool(negative.any())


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
    term: int, matrix: Array, rows: Array, state: Array, lanes: Array, weights: Array, sums: Array
) -> None:
    for pair in range(len(rows)):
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
