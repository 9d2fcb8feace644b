"""Each variant of the Triton kernels proves itself against plain torch before its first use."""

from collections.abc import Callable
from functools import cache
from importlib.util import find_spec

import numpy as np
import torch

from torchfantom.kernels import plain
from torchfantom.kernels.terms import CSR, Rows
from torchfantom.runtime.notices import warn

_Sample = Callable[..., torch.Tensor]  # from a shape to numbers from 0 up
_ROUNDINGS = 64
_FAR_ALONG = 1e5  # a state beside which entries are small, so that a careless difference would cancel


@cache
def triton_passes(term: int, sparse: bool, weighted: bool, dtype: torch.dtype, device: torch.device) -> bool:
    """For the kernel over pairs of a lane and a row."""

    def compare(sample: _Sample) -> None:
        from torchfantom.kernels import triton_kernel

        dense, state = sample(5, 1500), sample(3, 1500)  # more than one block, with a ragged end
        dense[3] = 0
        state[2] += _FAR_ALONG
        matrix: Rows = dense
        if sparse:
            starts = torch.nn.functional.pad((dense > 0).sum(1).cumsum(0), (1, 0))
            matrix = CSR(starts, dense.nonzero()[:, 1].int(), dense[dense > 0])
        rows, lanes = torch.tensor([[4, 0, 3, 4, 1, 2], [0, 2, 1, 1, 0, 1]], device=device)
        arguments = (matrix, rows, state, lanes, sample(1500) if weighted else None)
        _require_close(triton_kernel.gains(term, *arguments), plain.gains(term, *arguments))

    return _passes(compare, dtype, device)


@cache
def triton_table_passes(term: int, weighted: bool, dtype: torch.dtype, device: torch.device) -> bool:
    """For the sweep's kernel, with each of its tiles."""

    def compare(sample: _Sample) -> None:
        from torchfantom.kernels import triton_table

        for lanes, (rows, block) in triton_table.TILES.items():
            sharing = 1 if lanes > 1 else 2  # problems that have rows and weights of their own
            width = block + 5  # everything has a ragged end
            state = sample(2, max(lanes - 1, 1), width)
            state[1] += _FAR_ALONG
            arguments = sample(sharing, rows + 1, width), state, sample(sharing, 1, width) if weighted else None
            _require_close(triton_table.gains(term, *arguments), plain.table_gains(term, *arguments))

    return _passes(compare, dtype, device)


def _passes(compare: Callable[[_Sample], None], dtype: torch.dtype, device: torch.device) -> bool:
    if find_spec("triton") is None:  # torch ships without it outside Linux
        return False
    random = np.random.default_rng(0)
    try:
        compare(lambda *shape: torch.as_tensor(np.maximum(random.random(shape) - 0.3, 0), dtype=dtype, device=device))
    except Exception as error:  # a compiler, a driver or the comparison may fail, each in its own way
        warn(f"The Triton kernel failed its self-check, so the slower plain torch kernel is used. Cause: {error!r}")
        return False
    return True


def _require_close(found: torch.Tensor, expected: torch.Tensor) -> None:
    torch.testing.assert_close(found, expected, rtol=_ROUNDINGS * torch.finfo(found.dtype).eps, atol=0)
