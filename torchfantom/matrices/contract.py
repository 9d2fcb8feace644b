"""The interface of a matrix whose rows are items and whose columns are targets."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator
from enum import Enum, auto
from functools import cached_property, partial
from typing import TYPE_CHECKING

import numpy as np
import scipy.sparse as sp
import torch

from torchfantom.inputs.precision import are_whole
from torchfantom.kernels import compiled, plain
from torchfantom.kernels.summands import EXCESS, MAX, Sums, cost_of
from torchfantom.matrices.twins import Twins
from torchfantom.runtime.device import upload
from torchfantom.runtime.memory import allocate
from torchfantom.runtime.meter import Meter
from torchfantom.runtime.threads import split, thread_count

if TYPE_CHECKING or compiled.LOADED:
    from torchfantom.matrices._entries import Entries
    from torchfantom.matrices._rows import DenseRows, Rows

# Called with a dense block of rows, and its place among the requested items.
Visitor = Callable[[torch.Tensor, slice], object]
# Likewise for compiled code, which is also told the numbers of the block's rows.
# The block comes as tiles of its columns, from left to right, each valid until the next.
TileVisitor = Callable[[Iterable["Rows"], np.ndarray, slice | np.ndarray], None]

SMALL = 2**15  # entries, up to which a matrix is not worth a pass of compiled code
_BLOCK_ENTRIES = {"cpu": 2**18, "cuda": 2**24}
_STRIDE_WORK, _STRIDE_BATCHES = 2**28, 4  # the least between looks at the clock
_SCAN_SPEEDUP = 4  # of comparing a row's entries, beside summing them


class Columns(Enum):
    """What the columns are of a matrix that is built on only some of the items."""

    FIXED = auto()  # the same
    ITEMS = auto()  # those items


class Matrix(ABC):
    """`[items, targets]`, never changed once built. `items` arguments are int64 `[pairs]`."""

    symmetric = False
    item_bytes = 0  # of the features from which an item's row is computed
    error = 0.0  # the most by which rounding may have moved an entry
    constant_diagonal: float | None = None  # every item's similarity to itself, if that is known to be one number
    floor: torch.Tensor | None = None  # [targets]: what stands for no entry, unless that is 0
    stored_entries: sp.csr_array | None = None  # of a sparse matrix, on the host, for callers with a sparse algorithm
    columns: Columns | None = None  # `None` if an entry depends on other items than its own

    def __init__(self, n: int, width: int, dtype: torch.dtype, device: torch.device) -> None:
        self.n, self.width = n, width
        self.dtype, self.device = dtype, device
        self.cost = width  # element operations to read one row

    @abstractmethod
    def rows(self, items: torch.Tensor) -> torch.Tensor:
        """A new dense `[pairs, targets]`."""

    @abstractmethod
    def diagonal(self) -> torch.Tensor:
        """`[items]`, for a square matrix."""

    @abstractmethod
    def gains(self, sums: Sums, items: torch.Tensor) -> torch.Tensor:
        """`[pairs]`: the sums along the rows of these items."""

    def fold(
        self, update: int, levels: torch.Tensor, lanes: torch.Tensor, items: torch.Tensor, took: torch.Tensor
    ) -> None:
        """Make the levels `update(row, levels)`, in each of the distinct lanes that `took` its item."""
        for chunk, block in self.blocks(items):
            plain.fold(update, block, levels, lanes[chunk], took[chunk])

    def gathered(self, items: torch.Tensor, columns: torch.Tensor) -> torch.Tensor:
        """A new `[sets, a, b]`: the entries of `items` `[sets, a]` in the `columns` `[sets, b]`."""
        owners = torch.arange(items.numel(), device=self.device) // max(items.shape[1], 1)
        entries = torch.empty(items.numel(), columns.shape[1], dtype=self.dtype, device=self.device)
        for chunk, block in self.blocks(items.flatten()):
            entries[chunk] = block.gather(1, columns[owners[chunk]])
        return entries.unflatten(0, items.shape)

    def compiled_rows(self) -> "Rows | None":
        """Its rows for compiled code, if they are stored where that can read them."""
        return None

    def compiled_entries(self) -> "Entries | None":
        """Its single entries for compiled code, if they are cheap to get one by one."""
        return None

    def for_steps(self) -> "Matrix":
        """A form whose rows never read from a GPU, and whose entries are no lower."""
        return self

    def for_host(self) -> "Matrix":
        """A copy on the CPU, if that is small, for questions that would each have to wait for a GPU."""
        return self

    def transposed(self) -> "Matrix":
        """This and `submatrix` are for the kinds whose columns are in the targets' order: all but `Grouped`."""
        raise NotImplementedError

    def submatrix(self, members: torch.Tensor) -> "Matrix":
        """The rows and columns of these items, for a matrix among the items."""
        raise NotImplementedError

    def reduce(
        self, summand: int, levels: torch.Tensor, items: torch.Tensor, weights: torch.Tensor | None = None
    ) -> torch.Tensor:
        """`gains` over the same `levels` `[targets]` for all items, by compiled code where it can."""
        levels = levels.view(1, self.width)
        if (rows := self.compiled_rows()) is None:
            return self.gains(Sums(summand, levels, torch.zeros_like(items), weights), items)
        own = np.ascontiguousarray(items.numpy())
        arrays = levels.numpy(), None if weights is None else weights.numpy()
        sums = np.empty(len(own), rows.dtype)

        def work(start: int, stop: int) -> None:
            sums[start:stop] = rows.sums(summand, own[start:stop], *arrays)

        split(work, len(own), cost_of(summand, self.cost))
        return torch.from_numpy(sums)

    def prepare(self, items: torch.Tensor, meter: Meter, passes: int) -> "Matrix":
        """The fastest form for a solver that reads only these rows, about `passes` times each."""
        return self

    def sums(self, items: torch.Tensor) -> torch.Tensor:
        """Row sums, `[pairs]`."""
        return self.reduce(EXCESS, self.new_state(1), items)

    def column_sums(self, meter: Meter) -> torch.Tensor:
        """`[targets]`."""
        if self.n * self.width < SMALL:
            return self.rows(torch.arange(self.n, device=self.device)).sum(0)
        return self.transposed().all_sums(torch.arange(self.width, device=self.device), meter)

    def all_sums(self, items: torch.Tensor, meter: Meter) -> torch.Tensor:
        """`sums` for many rows, with a progress bar and an eye on the time limit."""
        strides = meter.in_strides("similarity sums", len(items), self.stride)
        return torch.cat([items.new_empty(0, dtype=self.dtype), *(self.sums(items[stride]) for stride in strides)])

    def count_above(self, floor: torch.Tensor, items: torch.Tensor, shares: torch.Tensor) -> torch.Tensor:
        """`[targets]`: the sum of `shares` over the items whose entry exceeds `floor`."""
        if (rows := self.compiled_rows()) is not None:
            return torch.from_numpy(rows.count_above(floor.numpy(), items.numpy(), shares.double().numpy()))
        total = torch.zeros_like(floor)
        for chunk, block in self.blocks(items):
            total += block.gt_(floor).mul_(shares[chunk, None]).sum(0)
        return total

    def largest(self, items: np.ndarray, depth: int, meter: Meter) -> torch.Tensor:
        """`[targets, depth]`: each column's largest entries in these rows, descending, and then its floor."""
        meter.effort.rows(self.cost, len(items), passes=2)
        meter.effort.tensors(calls=1, entries=depth * self.width, passes=2)
        kept = self.new_state(1).T.repeat(1, depth)
        if not compiled.runs_on(self.device):
            return self._keep_largest(items, kept, meter)
        largest = kept.double()
        if (rows := self.compiled_rows()) is not None:
            rows.keep_largest(largest.numpy(), items)
        else:
            for _, block in self.blocks(torch.from_numpy(items)):
                DenseRows(block.contiguous().numpy()).keep_largest(largest.numpy(), np.arange(len(block)))
        return largest.to(self.dtype)

    def above(self, items: np.ndarray, floor: torch.Tensor, meter: Meter) -> sp.csr_array:
        """`[items, targets]`: the entries of these rows above their column's `floor`, which is at least its own."""
        floor = floor.contiguous()
        parts: dict[int, tuple[np.ndarray, ...]] = {}  # by their first row
        for stride in meter.in_strides("rows", len(items), self.stride * thread_count()):
            found = self._entries_above(items[stride], floor)
            parts |= {stride.start + first: entries for first, entries in found.items()}
        start = np.zeros(1, np.int64), np.empty(0, np.int32), floor[:0].numpy(force=True)
        pieces = [start, *(parts[first] for first in sorted(parts))]
        counts, columns, values = map(np.concatenate, zip(*pieces, strict=True))
        meter.effort.rows(self.cost, len(items))
        meter.effort.tensors(calls=2, entries=len(values))
        return sp.csr_array((values, columns, counts.cumsum().astype(np.int32)), shape=(len(items), self.width))

    def host_rows(self, items: np.ndarray, meter: Meter) -> sp.csr_array:
        """Float64 `[items, targets]`: the positive entries of these rows."""
        return self.above(items, self.new_state(1)[0], meter).astype(np.float64, copy=False)

    def column_peaks(self, items: np.ndarray) -> torch.Tensor:
        """`[targets]`: the largest entry in any of these rows, or the floor."""
        peaks = self.new_state(1)[0]
        if (rows := self.compiled_rows()) is not None:
            rows.fold(MAX, peaks.numpy(), items)
            return peaks
        for _, block in self.blocks(upload(items, self.device)):
            torch.maximum(peaks, block.amax(0), out=peaks)
        return peaks

    def most_similar(self, items: np.ndarray) -> torch.Tensor:
        """`[targets]`: the one of `items` with the largest entry, and among equals the first."""
        rows = upload(items, self.device)
        assigned = rows[:1].repeat(self.width)
        best = self.new_state(1)[0].fill_(-torch.inf)
        for chunk, block in self.blocks(rows):
            similarity, position = block.max(0)  # the first of equal maxima, on every device
            assigned = torch.where(similarity > best, rows[chunk][position], assigned)
            best = torch.maximum(best, similarity)
        return assigned

    def among(self, items: np.ndarray, others: np.ndarray, meter: Meter) -> torch.Tensor:
        """Float64 `[items, others]`: these rows, in those columns."""
        part = torch.empty(len(items), len(others), dtype=torch.float64, device=self.device)
        columns = upload(others, self.device)
        for chunk, block in self.blocks(upload(items, self.device)):
            meter.check()
            part[chunk] = block.index_select(1, columns)
        meter.effort.rows(self.cost, len(items), passes=2)
        meter.effort.tensors(calls=1, entries=part.numel())
        return part

    def weighted_rows(self, items: np.ndarray, shares: np.ndarray) -> torch.Tensor:
        """Float64 `[targets]`: the sum of these rows, times their shares."""
        total, weights = self.new_state(1)[0].double(), upload(shares, self.device)
        for chunk, block in self.blocks(upload(items, self.device)):
            total += weights[chunk] @ block.double()
        return total

    def has_whole_rows(self, items: np.ndarray) -> bool:
        """Whether these rows are exact, and hold only whole numbers."""
        return not self.error and all(are_whole(block) for _, block in self.blocks(upload(items, self.device)))

    def blocks(self, items: torch.Tensor) -> Iterator[tuple[slice, torch.Tensor]]:
        """The rows of `items` as new dense blocks of modest size, each with its place in `items`."""
        step = max(_BLOCK_ENTRIES[self.device.type] // max(self.width, 1), self.batch)
        for start in range(0, len(items), step):
            yield slice(start, start + step), self.rows(items[start : start + step])

    def visit(self, items: torch.Tensor, visitor: Visitor) -> None:
        """Show the rows of `items` to `visitor`, which only reads them, perhaps from several threads at once."""
        for chunk, block in self.blocks(items):
            visitor(block, chunk)

    def visit_tiles(self, items: np.ndarray, visitor: TileVisitor, first: int = 0) -> None:
        """`visit` for compiled code, which is told that the columns are numbered from `first`."""
        for chunk, block in self.blocks(torch.from_numpy(items)):
            visitor([DenseRows(block.contiguous().numpy(), None, first)], np.arange(len(block)), chunk)

    def new_state(self, lanes: int) -> torch.Tensor:
        """The floor, `[lanes, targets]`."""
        state = allocate((lanes, self.width), self.dtype, self.device, zero=self.floor is None)
        return state if self.floor is None else state.copy_(self.floor)

    @cached_property
    def batch(self) -> int:
        """Reading fewer rows than this at once saves no time."""
        return 1

    @cached_property
    def twins(self) -> Twins | None:
        """The items that are exact duplicates, if there are any and rounding could tell their rows apart."""
        return None

    @property
    def shape(self) -> tuple[int, int]:
        return self.n, self.width

    @property
    def stride(self) -> int:
        """How many rows to read between looks at the clock."""
        return max(_STRIDE_WORK // max(self.cost, 1), _STRIDE_BATCHES * self.batch)

    @property
    def row_entries(self) -> float:
        """How many entries a row has on average."""
        return self.width

    def _keep_largest(self, items: np.ndarray, kept: torch.Tensor, meter: Meter) -> torch.Tensor:
        """`largest` in tensors, given `kept` full of the floor, which it may overwrite."""
        for _, block in self.blocks(upload(items, self.device)):
            kept = torch.cat([kept, block.T], 1).topk(kept.shape[1]).values
        return kept

    def _entries_above(self, items: np.ndarray, floor: torch.Tensor) -> dict[int, tuple[np.ndarray, ...]]:
        """For blocks of the rows, by their first: how many entries of each exceed the floor, and their CSR arrays."""
        found: dict[int, tuple[np.ndarray, ...]] = {}

        def keep(block: torch.Tensor, chunk: slice) -> None:
            if compiled.runs_on(self.device):
                found[chunk.start] = DenseRows(block.contiguous().numpy()).above(floor.numpy(), np.arange(len(block)))
                return
            kept = block > floor
            parts = kept.sum(1), kept.nonzero()[:, 1].int(), block[kept]  # host synchronisations
            found[chunk.start] = tuple(part.numpy(force=True) for part in parts)

        def keep_in_place(rows: "Rows", start: int, stop: int) -> None:
            found[start] = rows.above(floor.numpy(), items[start:stop])

        if (rows := self.compiled_rows()) is None:
            self.visit(upload(items, self.device), keep)
        else:
            split(partial(keep_in_place, rows), len(items), self.cost // _SCAN_SPEEDUP)
        return found
