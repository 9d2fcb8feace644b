"""The hot reductions, behind one seam: plain torch, fused for the CPU, or Triton.

Setting the environment variable TORCHFANTOM_KERNELS=torch forces plain torch everywhere.
"""

import os

import torch

from torchfantom.kernels import cpu, plain
from torchfantom.kernels.self_check import triton_passes
from torchfantom.kernels.terms import CSR, Rows, Term

_CHOICE = os.environ.get("TORCHFANTOM_KERNELS") or "auto"
if _CHOICE not in ("auto", "torch"):
    raise ValueError(f"TORCHFANTOM_KERNELS is {_CHOICE!r}. Set it to 'auto' or 'torch'.")
FUSED = _CHOICE == "auto"


def gains(
    term: Term, matrix: Rows, rows: torch.Tensor, state: torch.Tensor, lanes: torch.Tensor, weights: torch.Tensor | None
) -> torch.Tensor:
    """`[pairs]`: the sum over targets of `weights * term(matrix[rows], state[lanes])`.

    `matrix` is `[items, targets]`, `state` is `[lanes, targets]`, and `rows` and `lanes` are int64 `[pairs]`.
    """
    if not rows.numel() or not state.numel():
        return state.new_zeros(len(rows))
    if not callable(term) and _fusable(matrix):
        if state.is_cpu:
            return cpu.gains(term, matrix, rows, state, lanes, weights)
        if triton_passes(term, isinstance(matrix, CSR), weights is not None, state.dtype, state.device):
            from torchfantom.kernels import triton_kernel

            return triton_kernel.gains(term, matrix, rows, state, lanes, weights)
    return plain.gains(term, matrix, rows, state, lanes, weights)


def fold(update: int, matrix: Rows, rows: torch.Tensor, state: torch.Tensor, lanes: torch.Tensor) -> None:
    """In place, `state[lanes] = update(matrix[rows], state[lanes])`. The lanes are distinct."""
    (cpu if state.is_cpu and _fusable(matrix) else plain).fold(update, matrix, rows, state, lanes)


def survey(matrix: torch.Tensor) -> tuple[torch.Tensor, bool]:
    """The row sums, which show any NaN or infinity, and whether an entry is negative."""
    return (cpu if matrix.is_cpu and _fusable(matrix) else plain).survey(matrix)


def _fusable(matrix: Rows) -> bool:
    return FUSED and (isinstance(matrix, CSR) or matrix.is_contiguous())
