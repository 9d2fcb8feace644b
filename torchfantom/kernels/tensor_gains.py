"""The gains of stored rows on any device: by Triton where that has proved itself against plain torch."""

from functools import cache
from importlib.util import find_spec

import numpy as np
import torch

from torchfantom.kernels import compiled, plain
from torchfantom.kernels.summands import CSR, Sums
from torchfantom.runtime.notices import warn

_ROUNDINGS = 64
_SAMPLE_WIDTH = 1500  # more than one block, with a ragged end
_FAR_ALONG = 1e5  # a level beside which entries are small, so that a careless difference would cancel


def gains(sums: Sums, matrix: torch.Tensor | CSR, rows: torch.Tensor) -> torch.Tensor:
    """As `plain.gains`."""
    summand, levels, _, weights = sums
    if not len(rows) or not levels.numel():
        return levels.new_zeros(len(rows))
    is_sparse = isinstance(matrix, CSR)
    suits = compiled.WANTED and levels.is_cuda and (isinstance(matrix, CSR) or matrix.is_contiguous())
    variant = is_sparse, weights is not None, levels.dtype, levels.device
    if suits and not callable(summand) and triton_passes(summand, *variant):
        from torchfantom.kernels import triton_kernel

        return triton_kernel.gains(sums, matrix, rows)
    return plain.gains(sums, matrix, rows)


@cache
def triton_passes(summand: int, is_sparse: bool, is_weighted: bool, dtype: torch.dtype, device: torch.device) -> bool:
    if find_spec("triton") is None:  # torch ships without it outside Linux
        return False
    random = np.random.default_rng(0)

    def sample(*shape: int) -> torch.Tensor:
        return torch.as_tensor(np.maximum(random.random(shape) - 0.3, 0), dtype=dtype, device=device)

    try:
        from torchfantom.kernels import triton_kernel

        dense = sample(5, _SAMPLE_WIDTH)
        dense[3] = 0
        levels = sample(3, _SAMPLE_WIDTH)
        levels[2] += _FAR_ALONG
        rows, lanes = torch.tensor([[4, 0, 3, 4, 1, 2], [0, 2, 1, 1, 0, 1]], device=device)
        weights = sample(_SAMPLE_WIDTH) if is_weighted else None
        arguments = Sums(summand, levels, lanes, weights), _as_csr(dense) if is_sparse else dense, rows
        found, expected = triton_kernel.gains(*arguments), plain.gains(*arguments)
        torch.testing.assert_close(found, expected, rtol=_ROUNDINGS * torch.finfo(dtype).eps, atol=0)
    except Exception as error:  # a compiler, a driver or the comparison may fail, each in its own way
        warn(f"The Triton kernel failed its self-check, so the slower plain torch kernel is used. Cause: {error!r}")
        return False
    return True


def _as_csr(dense: torch.Tensor) -> CSR:
    starts = torch.nn.functional.pad((dense > 0).sum(1).cumsum(0), (1, 0))
    return CSR(starts, dense.nonzero()[:, 1].int(), dense[dense > 0], dense.shape[1])
