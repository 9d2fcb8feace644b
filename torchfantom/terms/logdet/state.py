"""Each lane's Cholesky factor, continued to all candidates. A gain is then the logarithm of a stored pivot."""

from collections.abc import Callable
from typing import NamedTuple

import torch

from torchfantom.runtime.memory import allocate
from torchfantom.terms.contract import TermState

_FIRST_DEPTH = 8  # rows of a factor; it doubles when it is full


class Kernel(NamedTuple):
    """What the lanes need of the matrix."""

    rows: Callable[[torch.Tensor, torch.Tensor], torch.Tensor]  # from lanes and items to `[pairs, candidates]`
    diagonal: torch.Tensor  # [lanes, candidates] float64, with the ridge
    column_of: torch.Tensor | None  # [items]: each candidate's place among them, unless all items are candidates
    least_pivot: float  # no true pivot is lower; rounding on duplicate rows must not take one there
    spanned: float  # a pivot up to this is only rounding


class Cholesky(TermState):
    def __init__(self, kernel: Kernel, most: int) -> None:
        lanes, candidates = kernel.diagonal.shape
        self.kernel = kernel
        self.most = most
        self.steps = 0  # no lane holds more items
        self.pivots = self._new(lanes, candidates).copy_(kernel.diagonal)
        self.sizes = self.pivots.new_zeros(lanes, dtype=torch.int64)
        self.factor = self._new(lanes, 0, candidates)  # [lanes, depth, candidates]; 0 beyond a lane's size
        super().__init__(self.pivots, self.sizes, self.factor)

    def gains(self, lanes: torch.Tensor, items: torch.Tensor) -> torch.Tensor:
        return self._pivots(lanes, self._columns(items)).log()

    def add(self, lanes: torch.Tensor, items: torch.Tensor, took: torch.Tensor) -> None:
        self._deepen()
        picks = self._columns(items)
        row = self.kernel.rows(lanes, items).double() - self._explained(lanes, picks)
        # An item within the span of the set, with no ridge, has only rounding left: it must not be magnified.
        pivots = self._pivots(lanes, picks)
        row = torch.where((took & (pivots > self.kernel.spanned))[:, None], row * pivots.rsqrt()[:, None], 0)
        row.scatter_(1, picks[:, None], 0)  # a member's own column is not needed again
        self.factor[lanes, self.sizes[lanes]] = row
        self.pivots[lanes] -= row.square()
        self.sizes[lanes] += took

    def _explained(self, lanes: torch.Tensor, picks: torch.Tensor) -> torch.Tensor:
        """`[pairs, candidates]`: a weighted sum of each lane's own rows, which is read without gathering them."""
        rows = self.factor.flatten(0, 1)
        places = lanes[:, None] * self.factor.shape[1] + torch.arange(self.steps, device=lanes.device)
        shares = rows[places, picks[:, None]]
        return torch.nn.functional.embedding_bag(places, rows, per_sample_weights=shares, mode="sum")

    def _deepen(self) -> None:
        """Make room for one more row, which a full lane that takes nothing also writes."""
        self.steps = min(self.steps + 1, self.most + 1)
        lanes, depth, width = self.factor.shape
        if self.steps > depth:
            deeper = self._new(lanes, min(max(2 * depth, _FIRST_DEPTH), self.most + 1), width)
            deeper[:, :depth] = self.factor
            self.factor = deeper
            self.tensors = self.pivots, self.sizes, self.factor

    def _pivots(self, lanes: torch.Tensor, columns: torch.Tensor) -> torch.Tensor:
        return self.pivots[lanes, columns].clamp(min=self.kernel.least_pivot)

    def _columns(self, items: torch.Tensor) -> torch.Tensor:
        return items if self.kernel.column_of is None else self.kernel.column_of[items]

    def _new(self, *shape: int) -> torch.Tensor:
        return allocate(shape, torch.float64, self.kernel.diagonal.device)
