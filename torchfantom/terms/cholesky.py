"""The lanes of a log-determinant: each one's Cholesky factor, continued to all candidates.

A gain is then the logarithm of a stored pivot.
"""

from collections.abc import Callable
from typing import NamedTuple, Self

import numpy as np
import torch

from torchfantom.kernels import factor
from torchfantom.kernels.native import Native, as_array, as_tensor, from_host, native, on_host
from torchfantom.runtime.device import upload
from torchfantom.runtime.memory import allocate
from torchfantom.runtime.threads import split
from torchfantom.terms.lanes import TensorLanes

_FIRST_DEPTH = 8
_SPARE_ROWS = 8  # the pivots, and the temporaries of one step


class Kernel(NamedTuple):
    """What the lanes need of the matrix, over the candidates."""

    rows: Callable[[torch.Tensor], torch.Tensor]  # from items to a new float64 `[items, candidates]`
    diagonal: torch.Tensor  # [candidates], with the ridge
    column_of: torch.Tensor | None  # [items]: each candidate's place, unless all items are candidates
    least_pivot: float  # no true pivot is lower; rounding on duplicate rows must not take one there
    spanned: float  # a pivot up to this is only rounding
    check: Callable[[torch.Tensor], None] | None  # of the pivots, after each step
    dtype: torch.dtype  # of the gains


class Cholesky(TensorLanes):
    def __init__(self, kernel: Kernel, lanes: int) -> None:
        self.kernel, self.device = kernel, kernel.diagonal.device
        self.pivots = allocate((lanes, len(kernel.diagonal)), torch.float64, self.device, zero=False)
        super().__init__(self.pivots.copy_(kernel.diagonal))  # [lanes, candidates]
        self.sizes = np.zeros(lanes, np.int64)
        # The factors' rows, `[lanes, rows, candidates]`. Each slab is as deep as all before it, so none is ever moved.
        self.slabs: list[torch.Tensor] = []

    def gains(self, lanes: Native, items: Native) -> Native:
        pivots = as_tensor(native(self.pivots)[lanes, self._columns(items)])
        return native(pivots.clamp_(min=self.kernel.least_pivot).log_().to(self.kernel.dtype))

    def add(self, lanes: Native, items: Native) -> None:
        columns = self._columns(items)
        own = as_array(lanes)  # a host synchronisation: the factors may have to grow
        sizes = self.sizes[own]
        self._deepen(int(sizes.max()) + 1)
        pivots = as_tensor(native(self.pivots)[lanes, columns]).clamp_(min=self.kernel.least_pivot)
        # An item within the span of the set, with no ridge, has only rounding left: it must not be magnified.
        scales = torch.where(pivots > self.kernel.spanned, pivots.rsqrt(), 0)
        rows = self.kernel.rows(as_tensor(items))
        if on_host(self.device):
            self._eliminate_fused(rows.numpy(), own, as_array(columns), scales.numpy())
        else:
            self._eliminate(rows, own, as_tensor(columns), scales)
        for first, slab in self._slabs_up_to(int(sizes.max()) + 1):
            here = np.flatnonzero((first <= sizes) & (sizes < first + slab.shape[1]))
            if len(here):
                lane, depth, pair = (from_host(part, self.device) for part in (own[here], sizes[here] - first, here))
                native(slab)[lane, depth] = native(rows)[pair]
        native(self.pivots)[lanes, columns] = torch.inf  # chosen, and so beyond the check below
        self.sizes[own] += 1
        if self.kernel.check:
            self.kernel.check(self.pivots[as_tensor(lanes)])

    def copy(self, lanes: Native, source: Self, parents: Native) -> None:
        super().copy(lanes, source, parents)
        for lane, parent in zip(as_array(lanes).tolist(), as_array(parents).tolist(), strict=True):
            self.sizes[lane] = size = int(source.sizes[parent])
            self._deepen(size)
            for (first, mine), theirs in zip(self._slabs_up_to(size), source.slabs, strict=False):
                mine[lane, : size - first] = theirs[parent, : size - first]

    def lane_bytes(self, size: int) -> int:
        return self.pivots[0].nbytes * (max(2 * size, _FIRST_DEPTH) + _SPARE_ROWS)

    def _eliminate(self, rows: torch.Tensor, own: np.ndarray, columns: torch.Tensor, scales: torch.Tensor) -> None:
        """Turn the kernel's rows into the factors', in place. Rows beyond a lane's size are zeros."""
        lanes, deepest = upload(own, self.device), int(self.sizes[own].max())
        for first, slab in self._slabs_up_to(deepest):
            depths = torch.arange(min(slab.shape[1], deepest - first), device=self.device)
            flat, places = slab.flatten(0, 1), lanes[:, None] * slab.shape[1] + depths
            shares = flat[places, columns[:, None]]
            # A weighted sum of each lane's own rows, which `embedding_bag` reads without gathering them.
            rows -= torch.nn.functional.embedding_bag(places, flat, per_sample_weights=shares, mode="sum")
        self.pivots[lanes] -= rows.mul_(scales[:, None]).square()

    def _eliminate_fused(self, rows: np.ndarray, lanes: np.ndarray, columns: np.ndarray, scales: np.ndarray) -> None:
        sizes = self.sizes[lanes]
        slabs = [(first, slab.numpy()) for first, slab in self._slabs_up_to(int(sizes.max()))]

        def work(start: int, stop: int) -> None:
            some = slice(start, stop)
            for first, slab in slabs:
                factor.subtract_rows(slab, lanes[some], columns[some], sizes[some] - first, rows[some])
            factor.finish_rows(rows[some], scales[some], lanes[some], self.pivots.numpy())

        split(work, len(lanes), rows.shape[1] * (int(sizes.max()) + 1))

    def _slabs_up_to(self, depth: int) -> list[tuple[int, torch.Tensor]]:
        """Those that hold the first `depth` rows, each with the number of its first."""
        firsts = [0, *(slab.shape[1] for slab in self.slabs[1:])]
        return [(first, slab) for first, slab in zip(firsts, self.slabs, strict=False) if first < depth]

    def _deepen(self, depth: int) -> None:
        while (held := sum(slab.shape[1] for slab in self.slabs)) < depth:
            lanes, width = self.pivots.shape
            self.slabs.append(allocate((lanes, held or _FIRST_DEPTH, width), torch.float64, self.device))

    def _columns(self, items: Native) -> Native:
        return items if self.kernel.column_of is None else native(self.kernel.column_of)[items]
