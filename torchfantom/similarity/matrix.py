"""The interface of a matrix whose rows are items and whose columns are targets."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator
from enum import Enum, auto
from functools import cached_property

import numpy as np
import torch

from torchfantom.kernels import Kernel
from torchfantom.kernels.native import as_tensor, native
from torchfantom.kernels.table import LEAST_FUSED
from torchfantom.kernels.terms import EXCESS, Term
from torchfantom.runtime.memory import allocate
from torchfantom.runtime.meter import Meter

# Called with a dense block, the rows of the block to use, and their place among the requested items.
Visitor = Callable[[torch.Tensor, torch.Tensor, slice], None]
# Likewise on the CPU, but the block comes as tiles of its columns, from left to right, each valid until the next.
TileVisitor = Callable[[Iterable[torch.Tensor], np.ndarray, slice], None]

_BLOCK_ENTRIES = {"cpu": 2**18, "cuda": 2**24}
_STRIDE_WORK, _STRIDE_BATCHES = 2**28, 4  # the least between looks at the clock


class Columns(Enum):
    """What the columns are of a matrix that is built on only some of the items."""

    FIXED = auto()  # the same
    ITEMS = auto()  # those items


class Matrix(ABC):
    """`[items, targets]`, never changed once built. `items` arguments are int64 `[pairs]`."""

    symmetric = False
    error = 0.0  # the most by which rounding may have moved an entry
    floor: torch.Tensor | None = None  # [targets]: what stands for no entry, unless that is 0
    columns: Columns | None = None  # `None` if an entry depends on other items than its own

    def __init__(self, n: int, width: int, dtype: torch.dtype, device: torch.device) -> None:
        self.n, self.width, self.dtype, self.device = n, width, dtype, device
        self.cost = width  # element operations to read one row

    @abstractmethod
    def rows(self, items: torch.Tensor) -> torch.Tensor:
        """A new dense `[pairs, targets]`."""

    @abstractmethod
    def diagonal(self) -> torch.Tensor:
        """`[items]`, for a square matrix."""

    @abstractmethod
    def transposed(self) -> "Matrix": ...

    @abstractmethod
    def bind(self, term: Term, state: torch.Tensor, weights: torch.Tensor | None = None) -> Kernel:
        """The kernel between this matrix and a state `[lanes, targets]`, which takes items for rows."""

    def reduce(
        self, term: Term, vector: torch.Tensor, items: torch.Tensor, weights: torch.Tensor | None = None
    ) -> torch.Tensor:
        """`[pairs]`: the sum over targets of `weights * term(row, vector)`."""
        rows = native(items)
        return as_tensor(self.bind(term, vector.view(1, self.width), weights).gains(0 * rows, rows))

    def prepare(self, items: torch.Tensor, meter: Meter, passes: int) -> "Matrix":
        """The fastest form for a solver that reads only these rows, about `passes` times each."""
        return self

    def sums(self, items: torch.Tensor) -> torch.Tensor:
        """Row sums, `[pairs]`."""
        return self.reduce(EXCESS, self.new_state(1), items)

    def column_sums(self, meter: Meter) -> torch.Tensor:
        """`[targets]`."""
        if self.n * self.width < LEAST_FUSED:
            return self.rows(torch.arange(self.n, device=self.device)).sum(0)
        return self.transposed().all_sums(torch.arange(self.width, device=self.device), meter)

    def all_sums(self, items: torch.Tensor, meter: Meter) -> torch.Tensor:
        """`sums` for many rows, with a progress bar and an eye on the time limit."""
        parts = []
        with meter.bar("similarity sums", len(items), "rows") as advance:
            for chunk in items.split(self.stride):
                meter.check()
                parts.append(self.sums(chunk))
                advance(len(chunk))
        return torch.cat(parts)

    def count_above(self, floor: torch.Tensor, items: torch.Tensor, shares: torch.Tensor) -> torch.Tensor:
        """`[targets]`: the sum of `shares` over the items whose entry exceeds `floor`."""
        total = torch.zeros_like(floor)
        for chunk, block in self.blocks(items):
            total += block.gt_(floor).mul_(shares[chunk, None]).sum(0)
        return total

    def blocks(self, items: torch.Tensor) -> Iterator[tuple[slice, torch.Tensor]]:
        """The rows of `items` as new dense blocks of modest size, each with its place in `items`."""
        step = max(_BLOCK_ENTRIES[self.device.type] // max(self.width, 1), self.batch)
        for start in range(0, len(items), step):
            yield slice(start, start + step), self.rows(items[start : start + step])

    def visit(self, items: torch.Tensor, visitor: Visitor) -> None:
        """Show the rows of `items` to `visitor`, which only reads them, perhaps from several threads at once."""
        for chunk, block in self.blocks(items):
            visitor(block, torch.arange(len(block), device=self.device), chunk)

    def visit_tiles(self, items: np.ndarray, visitor: TileVisitor) -> None:
        """`visit` on the CPU, for a visitor that takes a block's columns in tiles."""
        self.visit(torch.from_numpy(items), lambda block, rows, chunk: visitor([block], rows.numpy(), chunk))

    def new_state(self, lanes: int) -> torch.Tensor:
        """The floor, `[lanes, targets]`."""
        state = allocate((lanes, self.width), self.dtype, self.device, zero=self.floor is None)
        return state if self.floor is None else state.copy_(self.floor)

    @cached_property
    def batch(self) -> int:
        """Reading fewer rows than this at once saves no time."""
        return 1

    @property
    def shape(self) -> tuple[int, int]:
        return self.n, self.width

    @property
    def stride(self) -> int:
        """How many rows to read between looks at the clock."""
        return max(_STRIDE_WORK // max(self.cost, 1), _STRIDE_BATCHES * self.batch)
