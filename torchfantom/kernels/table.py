"""The sweep's hot reduction: every item's gain in every lane of every problem.

Its arguments are rows `[problems, items, targets]`, a state `[problems, lanes, targets]`, and weights
`[problems, 1, targets]` or `None`. Rows and weights that all problems share have 1 in place of `problems`.
"""

from collections.abc import Callable
from functools import partial

import numpy as np
import torch

from torchfantom.kernels import cpu, native, plain
from torchfantom.kernels.self_check import triton_table_passes
from torchfantom.kernels.terms import PRODUCT, Term

Reduction = Callable[[torch.Tensor, torch.Tensor, torch.Tensor | None], torch.Tensor]  # gives [problems, lanes, items]
# The summands, and the gains, of one step. For fewer, plain torch is quick enough and needs no compiler.
LEAST_FUSED, LEAST_FUSED_GAINS = 2**20, 2**14


def reduction(term: Term, rows: torch.Tensor, sets: int, *, weighted: bool) -> Reduction:
    """The fastest way to reduce rows like these, for so many `sets` in all."""
    if term == PRODUCT:
        return _products
    if native.fuses() and not callable(term):
        if rows.is_cuda and triton_table_passes(term, weighted, rows.dtype, rows.device):
            from torchfantom.kernels import triton_table

            return partial(triton_table.gains, term)
        shared_weights = not weighted or len(rows) == 1
        if rows.is_cpu and shared_weights and sets * rows[0].numel() >= LEAST_FUSED:
            return partial(_fused, term)
    return partial(plain.table_gains, term)


def _products(rows: torch.Tensor, state: torch.Tensor, weights: torch.Tensor | None) -> torch.Tensor:
    return plain.products(state if weights is None else state * weights, rows)


def _fused(term: int, rows: torch.Tensor, state: torch.Tensor, weights: torch.Tensor | None) -> torch.Tensor:
    """The lazy engine's kernel, on all pairs. Lanes come first, so that a row is read from memory once."""
    (problems, lanes, _), items = state.shape, rows.shape[1]
    shape = problems, items, lanes
    of_rows = np.broadcast_to(np.arange(len(rows) * items).reshape(-1, items, 1), shape).flatten()
    of_lanes = np.broadcast_to(np.arange(problems * lanes).reshape(-1, 1, lanes), shape).flatten()
    kernel = cpu.Fused(term, rows.flatten(0, 1), state.flatten(0, 1), None if weights is None else weights.flatten())
    return torch.from_numpy(kernel.in_order(of_lanes, of_rows).reshape(shape)).mT
