"""The hot reductions, behind one seam: plain torch, fused for the CPU, or Triton."""

from typing import Protocol, cast

import torch

from torchfantom.kernels import cpu, native, plain
from torchfantom.kernels.native import Native, as_tensor
from torchfantom.kernels.self_check import triton_passes
from torchfantom.kernels.table import LEAST_FUSED
from torchfantom.kernels.terms import CSR, Rows, Survey, Term


class Kernel(Protocol):
    """A matrix `[rows, targets]` bound to a state `[lanes, targets]`. Arguments are native int64 `[pairs]`."""

    def gains(self, lanes: Native, rows: Native) -> Native:
        """`[pairs]`: the sum over targets of `weights * term(matrix[rows], state[lanes])`."""

    def fold(self, update: int, lanes: Native, rows: Native) -> None:
        """In place, `state[lanes] = update(matrix[rows], state[lanes])`. The lanes are distinct."""


def bind(term: Term, matrix: Rows, state: torch.Tensor, weights: torch.Tensor | None) -> Kernel:
    if not callable(term) and state.is_cpu and _fusable(matrix):
        return cast(Kernel, cpu.Fused(term, matrix, state, weights))  # on the CPU, native arrays are NumPy's
    return _Torch(term, matrix, state, weights)


def survey(matrix: torch.Tensor) -> Survey:
    return (cpu if matrix.is_cpu and _fusable(matrix) and matrix.numel() >= LEAST_FUSED else plain).survey(matrix)


def _fusable(matrix: Rows) -> bool:
    return native.fuses() and (isinstance(matrix, CSR) or matrix.is_contiguous())


class _Torch:
    """Plain torch, with Triton for the gains on CUDA."""

    def __init__(self, term: Term, matrix: Rows, state: torch.Tensor, weights: torch.Tensor | None) -> None:
        self.term, self.matrix, self.state, self.weights = term, matrix, state, weights

    def gains(self, lanes: Native, rows: Native) -> Native:
        term, matrix, state, weights = self.term, self.matrix, self.state, self.weights
        if not len(rows) or not state.numel():
            return native.native(state.new_zeros(len(rows)))
        fusable = state.is_cuda and _fusable(matrix)
        variant = isinstance(matrix, CSR), weights is not None, state.dtype, state.device
        if fusable and not callable(term) and triton_passes(term, *variant):
            from torchfantom.kernels import triton_kernel

            return triton_kernel.gains(term, matrix, as_tensor(rows), state, as_tensor(lanes), weights)
        return native.native(plain.gains(term, matrix, as_tensor(rows), state, as_tensor(lanes), weights))

    def fold(self, update: int, lanes: Native, rows: Native) -> None:
        plain.fold(update, self.matrix, as_tensor(rows), self.state, as_tensor(lanes))
