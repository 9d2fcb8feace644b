"""A similarity whose rows are computed from features: stored if they fit the memory budget, else on demand."""

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np
import torch

from torchfantom import kernels
from torchfantom.kernels import Kernel
from torchfantom.kernels.native import Native, as_tensor, native
from torchfantom.kernels.terms import PRODUCT, Term
from torchfantom.runtime.memory import Budget, allocate
from torchfantom.runtime.meter import Meter
from torchfantom.runtime.threads import split, thread_count
from torchfantom.similarity.dense import Dense
from torchfantom.similarity.effort import warn_if_long
from torchfantom.similarity.matrix import Matrix, TileVisitor, Visitor
from torchfantom.similarity.metrics import Metric, multiply
from torchfantom.similarity.shared_groups import SharedGroups

_BLOCK_BYTES = {"cpu": 24 * 2**20, "cuda": 2**28}
_BLOCK_ROWS = {"cpu": 256, "cuda": 2**14}
_TILE_ENTRIES = 2**19
_FASTER = (
    "Faster: use a sparse similarity (neighbors=), best with a sample of the rows as FacilityLocation's targets=; "
    "or narrow candidates=; or call stochastic_greedy."
)


class Computed(Matrix):
    def __init__(self, metric: Metric, dtype: torch.dtype, budget: Budget, groups: SharedGroups | None = None) -> None:
        super().__init__(len(metric.left), len(metric.right), dtype, metric.left.device)
        self.metric, self.budget, self.groups = metric, budget, groups
        self.symmetric = metric.symmetric
        self.error = metric.error * (1 if groups is None else groups.most)
        self.cost = self.width * (2 + metric.left.shape[1] // 16)
        self.row_bytes = max(self.width, 1) * metric.left.element_size()
        room = max(_BLOCK_BYTES[self.device.type], 32 * self.row_bytes)
        self.block_rows = max(min(budget.grant(room) // self.row_bytes, _BLOCK_ROWS[self.device.type]), 1)
        self.batch = min(32, self.block_rows)
        self._stored: tuple[torch.Tensor, Dense] | None = None  # the last candidates and their rows, for the next call
        self._right_sum: torch.Tensor | None = None

    @property
    def factorises(self) -> bool:
        return self.metric.factorises and self.groups is None and self.metric.left.dtype == self.dtype

    def prepare(self, items: torch.Tensor, meter: Meter, passes: int) -> Matrix:
        stored = self._stored
        if stored is not None and torch.equal(stored[0], items):
            return stored[1]
        self._stored = stored = None
        needed = len(items) * self.width * self.dtype.itemsize
        if self.budget.grant(needed) < needed or not needed:
            self.budget.require(self.row_bytes, "One row of the similarity", "Or represent a sample, with targets=.")
            warn_if_long(passes * len(items) * self.width, self.metric.left, "This exact selection", _FASTER)
            return self
        dense = self._store(items, meter)
        self._stored = items, dense
        return dense

    def rows(self, items: torch.Tensor) -> torch.Tensor:
        return self._fill(items, allocate((len(items), self.width), self.dtype, self.device, zero=False))

    def diagonal(self) -> torch.Tensor:
        diagonal = self.metric.diagonal().to(self.dtype)
        return diagonal if self.groups is None else diagonal * self.groups.counts

    def transposed(self) -> Matrix:
        return self if self.symmetric else Computed(self.metric.transposed(), self.dtype, self.budget)

    def bind(self, term: Term, state: torch.Tensor, weights: torch.Tensor | None = None) -> Kernel:
        return _OnDemand(self, term, state, weights)

    def sums(self, items: torch.Tensor) -> torch.Tensor:
        if not self.factorises:
            return super().sums(items)
        if self._right_sum is None:
            self._right_sum = self.metric.right.sum(0, keepdim=True, dtype=torch.float64).to(self.dtype)
        return Dense(self.metric.left).reduce(PRODUCT, self._right_sum, items)

    def visit(self, items: torch.Tensor, visitor: Visitor) -> None:
        def work(start: int, stop: int) -> None:
            visitor(self.rows(items[start:stop]), torch.arange(stop - start, device=self.device), slice(start, stop))

        self._split(work, len(items))

    def visit_tiles(self, items: np.ndarray, visitor: TileVisitor) -> None:
        """A tile is used while it is still in the cache, which about halves the time of a pass."""

        def tiles(start: int, stop: int) -> Iterator[torch.Tensor]:
            left = self.metric.left.index_select(0, torch.from_numpy(items[start:stop]))
            tile = left.new_empty(0, 0)
            for right in self.metric.right.split(_TILE_ENTRIES // len(left) // 64 * 64):
                tile = tile if tile.shape[1] == len(right) else left.new_empty(len(left), len(right))
                yield self.metric.finish(multiply(left, right, tile)).to(self.dtype)

        self._split(lambda a, b: visitor(tiles(a, b), np.arange(b - a), slice(a, b)), len(items))

    def _split(self, work: Callable[[int, int], None], count: int) -> None:
        if self.device.type != "cpu":  # other threads would not see the caller's CUDA stream
            for start in range(0, count, self.block_rows):
                work(start, min(start + self.block_rows, count))
            return
        halves = -(-count // 2) if count * self.cost > 2**21 and count >= self.batch else count
        split(work, count, self.cost, step=max(min(halves, self.block_rows), 1))

    def _fill(self, items: torch.Tensor, out: torch.Tensor) -> torch.Tensor:
        left = self.metric.left.index_select(0, items)
        wider = left.dtype != out.dtype
        block = self.metric.finish(multiply(left, self.metric.right, left.new_empty(out.shape) if wider else out))
        if wider:
            out.copy_(block)
        return out if self.groups is None else out.mul_(self.groups.shared(items))

    def _store(self, items: torch.Tensor, meter: Meter) -> Dense:
        values = allocate((len(items), self.width), self.dtype, self.device, zero=False)
        sums = self.sums(items) if self.factorises else values.new_empty(len(items))
        stride = max(self.stride // self.block_rows, thread_count()) * self.block_rows

        def work(offset: int, start: int, stop: int) -> None:
            chunk = slice(offset + start, offset + stop)
            block = self._fill(items[chunk], values[chunk])
            if not self.factorises:
                sums[chunk] = block.sum(1)

        with meter.bar("similarity", len(items), "rows") as advance:
            for offset in range(0, len(items), stride):
                meter.check()
                count = min(stride, len(items) - offset)
                self._split(partial(work, offset), count)
                advance(count)
        row_of = None
        if len(items) < self.n:  # candidates come in ascending order, so a full set needs no map
            row_of = torch.zeros(self.n, dtype=torch.int64, device=self.device)
            row_of[items] = torch.arange(len(items), device=self.device)
        dense = Dense(values, row_of=row_of, row_sums=sums)
        dense.symmetric, dense.error = self.symmetric, self.error
        return dense


class _OnDemand:
    def __init__(self, matrix: Computed, term: Term, state: torch.Tensor, weights: torch.Tensor | None) -> None:
        self.matrix, self.state = matrix, state
        self.kernel = partial(kernels.bind, term, state=state, weights=weights)

    def gains(self, lanes: Native, rows: Native) -> Native:
        sums = native(self.state.new_empty(len(rows)))
        # Lanes mostly ask for the same items, whose rows are computed once. On CUDA, grouping them synchronises twice.
        distinct, place = as_tensor(rows).unique(return_inverse=True)
        place, order = place.sort(stable=True)
        first = torch.searchsorted(place, torch.arange(len(distinct) + 1, device=place.device)).tolist()
        place, order = native(place), native(order)

        def reduce(block: torch.Tensor, _: torch.Tensor, chunk: slice) -> None:
            own = slice(first[chunk.start], first[chunk.stop])
            sums[order[own]] = self.kernel(block).gains(lanes[order[own]], place[own] - chunk.start)

        self.matrix.visit(distinct, reduce)
        return sums

    def fold(self, update: int, lanes: Native, rows: Native) -> None:
        def fold(block: torch.Tensor, own: torch.Tensor, chunk: slice) -> None:
            self.kernel(block).fold(update, lanes[chunk], native(own))

        self.matrix.visit(as_tensor(rows), fold)
