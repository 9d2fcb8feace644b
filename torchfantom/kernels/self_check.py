"""Each variant of the Triton kernel proves itself against plain torch before its first use."""

from functools import cache
from importlib.util import find_spec

import numpy as np
import torch

from torchfantom.kernels import plain
from torchfantom.kernels.terms import CSR, Rows
from torchfantom.runtime.notices import warn

_FAR_ALONG = 1e5  # a state beside which entries are small, so that a careless difference would cancel


@cache
def triton_passes(term: int, sparse: bool, weighted: bool, dtype: torch.dtype, device: torch.device) -> bool:
    if find_spec("triton") is None:  # torch ships without it outside Linux
        return False
    random = np.random.default_rng(0)

    def sample(*shape: int) -> torch.Tensor:
        return torch.as_tensor(np.maximum(random.random(shape) - 0.3, 0), dtype=dtype, device=device)

    dense, state = sample(5, 1500), sample(3, 1500)  # more than one block, with a ragged end
    dense[3] = 0
    state[2] += _FAR_ALONG
    matrix: Rows = dense
    if sparse:
        starts = torch.nn.functional.pad((dense > 0).sum(1).cumsum(0), (1, 0))
        matrix = CSR(starts, dense.nonzero()[:, 1].int(), dense[dense > 0])
    rows, lanes = torch.tensor([[4, 0, 3, 4, 1, 2], [0, 2, 1, 1, 0, 1]], device=device)
    arguments = (matrix, rows, state, lanes, sample(1500) if weighted else None)
    try:
        from torchfantom.kernels import triton_kernel

        found = triton_kernel.gains(term, *arguments)
        torch.testing.assert_close(found, plain.gains(term, *arguments), rtol=64 * torch.finfo(dtype).eps, atol=0)
    except Exception as error:  # a compiler, a driver or the comparison may fail, each in its own way
        warn(f"The Triton kernel failed its self-check, so the slower plain torch kernel is used. Cause: {error!r}")
        return False
    return True
