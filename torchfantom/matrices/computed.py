"""A similarity whose rows are computed from features: stored if they fit the memory budget, else on demand."""

from collections.abc import Callable, Iterator
from functools import cached_property, partial
from typing import TYPE_CHECKING

import numpy as np
import torch

from torchfantom.kernels import compiled
from torchfantom.kernels.summands import PRODUCT, Sums
from torchfantom.matrices.contract import Columns, Matrix, TileVisitor, Visitor
from torchfantom.matrices.dense import Dense
from torchfantom.matrices.effort import warn_if_long
from torchfantom.matrices.metric import Metric
from torchfantom.matrices.mirroring import fill_mirrored, pays_to_mirror
from torchfantom.matrices.products import multiply, multiply_each
from torchfantom.matrices.shared_groups import SharedGroups
from torchfantom.matrices.twins import Twins, find_twins
from torchfantom.matrices.window import Window
from torchfantom.runtime.device import CPU, converted, upload
from torchfantom.runtime.memory import Budget, allocate
from torchfantom.runtime.meter import Meter
from torchfantom.runtime.threads import split_on, thread_count

if TYPE_CHECKING or compiled.LOADED:
    from torchfantom.matrices._entries import Entries, ProductEntries
    from torchfantom.matrices._rows import DenseRows, Rows

_BLOCK_BYTES = {"cpu": 24 * 2**20, "cuda": 2**28}
_BLOCK_ROWS = {"cpu": 256, "cuda": 2**14}
_BATCH_ROWS, _LEAST_BLOCK_ROWS = 32, 16
_TILE_ENTRIES, _TILE_ALIGNMENT = 2**19, 64
_BLOCK_WORK = 2**30  # element operations of one block on the CPU, which Ctrl-C has to wait for
_SHARED_WORK = 2**21  # from which rows that fit one block are still cut in two, for two threads
_ENTRY_COST, _FEATURES_PER_OPERATION = 2, 16  # writing and finishing an entry, and what a product does in one
_MOSTLY = 4  # from one in so many columns on, whole rows are quicker than gathering the columns' features
_DIRECT_SLOWDOWN = 16  # of taking differences, beside a matrix product
_FASTER = (
    "Faster: for FacilityLocation or Medoids, call maximize with approximate=True; "
    "else use a sparse similarity (neighbors=), narrow candidates=, or call stochastic_greedy."
)


class Computed(Matrix):
    def __init__(
        self,
        metric: Metric,
        dtype: torch.dtype,
        budget: Budget,
        groups: SharedGroups | None = None,
        window: Window | None = None,
        *,
        floor: torch.Tensor | None = None,
        columns: Columns | None = None,
        exact_twins: bool = True,
        stored: Dense | None = None,
    ) -> None:
        """Without `exact_twins`, duplicate items are not looked for, and their rows may differ by rounding.

        `stored` holds all of its rows, if they have been computed already.
        """
        super().__init__(metric.left.n, metric.right.n, dtype, metric.left.device)
        self.metric, self.budget = metric, budget
        self.groups, self.window = groups, window
        self.floor, self.columns = floor, columns
        self._exact_twins = exact_twins
        self.is_plain = groups is None and window is None  # whether its entries are the metric's own
        self.constant_diagonal = 1.0 if self.is_plain and (metric.full or metric.exponential) else None
        self.symmetric = metric.symmetric and window is None
        self.error = metric.error * (1 if groups is None else groups.most) + (window.error if window else 0.0)
        per_pair = metric.left.work_per_pair * (_DIRECT_SLOWDOWN if metric.direct else 1)
        self.cost = self.width * (_ENTRY_COST + per_pair // _FEATURES_PER_OPERATION)
        self.item_bytes = metric.left.max_row_entries * metric.left.dtype.itemsize
        self.row_bytes = max(self.width, 1) * metric.dtype.itemsize
        # The last candidates and their rows, for the next call.
        self._stored = None if stored is None else (torch.arange(self.n, device=self.device), stored)

    @cached_property
    def block_rows(self) -> int:
        kind = self.device.type
        room = self.budget.grant(max(_BLOCK_BYTES[kind], _BATCH_ROWS * self.row_bytes))
        rows = max(min(room // self.row_bytes, _BLOCK_ROWS[kind]), 1)
        return min(rows, max(_BLOCK_WORK // max(self.cost, 1), _LEAST_BLOCK_ROWS)) if kind == "cpu" else rows

    @cached_property
    def batch(self) -> int:
        return min(_BATCH_ROWS, self.block_rows)

    @cached_property
    def twins(self) -> Twins | None:
        points = self.metric.points
        return find_twins(points) if points is not None and self._exact_twins else None

    @property
    def factorises(self) -> bool:
        return self.metric.factorises and self.is_plain and self.metric.left.dtype == self.dtype

    @property
    def factors(self) -> tuple[torch.Tensor, torch.Tensor] | None:
        """The dense features of the items and of the targets, if an entry depends on nothing but their product."""
        return self.metric.factors if self.is_plain else None

    def only(self, items: np.ndarray | None, targets: np.ndarray | None) -> "Computed":
        """Some of its rows and columns, where `None` stands for all. Duplicates' rows may differ by rounding."""
        rows, columns = (None if some is None else upload(some, self.device) for some in (items, targets))
        window = self.window if self.window is None or columns is None else self.window.of(columns)
        floor = self.floor if self.floor is None or columns is None else self.floor[columns]
        metric = self.metric.only(rows, columns)
        return Computed(metric, self.dtype, self.budget, window=window, floor=floor, exact_twins=False)

    def prepare(self, items: torch.Tensor, meter: Meter, passes: int) -> Matrix:
        stored = self._stored
        if stored is not None and torch.equal(stored[0], items):
            return stored[1]
        self._stored = stored = None
        needed = len(items) * self.width * self.dtype.itemsize
        if self.budget.grant(needed) < needed or not needed:
            self.budget.require(self.row_bytes, "One row of the similarity", "Or represent a sample, with targets=.")
            warn_if_long(passes * len(items) * self.width, self.metric.left, "This exact selection", _FASTER)
            return self.for_steps()
        dense = self._store(items, meter)
        self._stored = items, dense
        return dense

    def for_steps(self) -> Matrix:
        if (metric := self.metric.for_steps()) is self.metric:
            return self
        return Computed(metric, self.dtype, self.budget, floor=self.floor)  # a distance, so without groups or window

    def for_host(self) -> Matrix:
        if self.device == CPU or self.metric.calls_user or not self.is_plain:
            return self
        return Computed(self.metric.on_cpu(), self.dtype, Budget(CPU), exact_twins=False)

    def rows(self, items: torch.Tensor) -> torch.Tensor:
        return self._fill(items, allocate((len(items), self.width), self.dtype, self.device, zero=False))

    def diagonal(self) -> torch.Tensor:
        diagonal = converted(self.metric.diagonal(), self.dtype)
        return diagonal if self.groups is None else diagonal * self.groups.counts

    def transposed(self) -> Matrix:
        return self if self.symmetric else Computed(self.metric.transposed(), self.dtype, self.budget)

    def submatrix(self, members: torch.Tensor) -> "Computed":
        return Computed(self.metric.only(members, members), self.dtype, self.budget)

    def windowed(self, window: Window) -> "Computed":
        return Computed(self.metric, self.dtype, self.budget, window=window)

    def times_shared(self, groups: SharedGroups) -> "Computed":
        return Computed(self.metric, self.dtype, self.budget, groups)

    def among(self, items: np.ndarray, others: np.ndarray, meter: Meter) -> torch.Tensor:
        if (factors := self.factors) is None:
            return super().among(items, others, meter)
        left, right = factors[0][upload(items, self.device)], factors[1][upload(others, self.device)]
        meter.effort.tensors(calls=5, entries=len(items) * len(others), flops=2 * len(items) * right.numel())
        return self.metric.finish(multiply(left, right, left.new_empty(len(items), len(others)))).double()

    def gains(self, sums: Sums, items: torch.Tensor) -> torch.Tensor:
        totals = sums.levels.new_empty(len(items))
        if not items.is_cpu or len(sums.levels) == 1:
            distinct, first = items, list(range(len(items) + 1))
            row = order = torch.arange(len(items), device=self.device)
        else:  # lanes mostly ask for the same items. On a GPU, finding those would be a host synchronisation.
            distinct, row = items.unique(return_inverse=True)
            row, order = row.sort(stable=True)
            first = torch.searchsorted(row, torch.arange(len(distinct) + 1, device=self.device)).tolist()

        def reduce(block: torch.Tensor, chunk: slice) -> None:
            own = slice(first[chunk.start], first[chunk.stop])
            totals[order[own]] = Dense(block).gains(sums._replace(lanes=sums.lanes[order[own]]), row[own] - chunk.start)

        self.visit(distinct, reduce)
        return totals

    def reduce(
        self, summand: int, levels: torch.Tensor, items: torch.Tensor, weights: torch.Tensor | None = None
    ) -> torch.Tensor:
        sums = levels.new_empty(len(items))

        def reduce(block: torch.Tensor, chunk: slice) -> None:
            sums[chunk] = Dense(block).reduce(summand, levels, torch.arange(len(block), device=self.device), weights)

        self.visit(items, reduce)
        return sums

    def gathered(self, items: torch.Tensor, columns: torch.Tensor) -> torch.Tensor:
        if (factors := self.factors) is None:
            return super().gathered(items, columns)
        left, right = factors
        if len(items) == 1 and _MOSTLY * columns.shape[1] > self.width:
            products = multiply(left[items[0]], right, left.new_empty(items.shape[1], self.width))[None, :, columns[0]]
        else:
            own = allocate((items.numel(), left.shape[1]), left.dtype, self.device, zero=False)
            own = torch.index_select(left, 0, items.flatten(), out=own).unflatten(0, items.shape)
            products = multiply_each(own, own if right is left and columns is items else right[columns])
        return converted(self.metric.finish(products), self.dtype)

    def compiled_entries(self) -> "Entries | None":
        return self._entries if compiled.runs_on(self.device) else None

    @cached_property
    def _entries(self) -> "Entries | None":
        metric = self.metric
        sides = metric.scaled_factors() if self.is_plain else None
        return sides and ProductEntries(*sides, metric.exponential, metric.clip)

    def column_sums(self, meter: Meter) -> torch.Tensor:
        """Unless it factorises they take all rows, which are then kept if they fit."""
        whole = self if self.factorises else self.prepare(torch.arange(self.n, device=self.device), meter, 1)
        return Matrix.column_sums(whole, meter)

    def sums(self, items: torch.Tensor) -> torch.Tensor:
        return self.metric.left.reduce(PRODUCT, self._sum_of_targets, items) if self.factorises else super().sums(items)

    @cached_property
    def _sum_of_targets(self) -> torch.Tensor:
        return self.metric.right.column_sums(Meter(progress=False))

    def visit(self, items: torch.Tensor, visitor: Visitor) -> None:
        self._split(lambda chunk: visitor(self.rows(items[chunk]), chunk), len(items))

    def visit_tiles(self, items: np.ndarray, visitor: TileVisitor, first: int = 0) -> None:
        """A tile is used while it is still in the cache, which about halves the time of a pass."""

        def tiles(own: torch.Tensor) -> Iterator["Rows"]:
            if (factors := self.factors) is None:
                yield DenseRows(self.rows(own).numpy(), None, first)
                return
            left = factors[0].index_select(0, own)
            tile, column = left.new_empty(0, 0), first
            for right in factors[1].split(_TILE_ENTRIES // len(left) // _TILE_ALIGNMENT * _TILE_ALIGNMENT):
                tile = tile if tile.shape[1] == len(right) else left.new_empty(len(left), len(right))
                entries = self.metric.finish(self._multiply(own, left, right, tile)).to(self.dtype)
                yield DenseRows(entries.numpy(), None, column)
                column += len(right)

        def show(chunk: slice) -> None:
            visitor(tiles(torch.from_numpy(items[chunk])), np.arange(chunk.stop - chunk.start), chunk)

        self._split(show, len(items))

    def _split(self, work: Callable[[slice], object], count: int) -> None:
        halved = self.device.type == "cpu" and count * self.cost > _SHARED_WORK and count >= self.batch
        step = max(min(-(-count // 2) if halved else count, self.block_rows), 1)
        if self.metric.calls_user:
            for start in range(0, count, step):
                work(slice(start, min(start + step, count)))
        else:
            split_on(self.device, work, count, step)

    def _split_in_strides(self, work: Callable[[slice], object], count: int, meter: Meter) -> None:
        def shifted(first: int, chunk: slice) -> None:
            work(slice(first + chunk.start, first + chunk.stop))

        length = max(self.stride // self.block_rows, thread_count()) * self.block_rows
        for stride in meter.in_strides("similarity", count, length):
            self._split(partial(shifted, stride.start), min(stride.stop, count) - stride.start)

    def _multiply(
        self, items: torch.Tensor, left: torch.Tensor, right: torch.Tensor, out: torch.Tensor
    ) -> torch.Tensor:
        """The products of `left`, the features of `items`. A duplicate's are the same whenever they are computed."""
        return multiply(left, right, out) if self.twins is None else self.twins.multiply(items, right, out)

    def _fill(self, items: torch.Tensor, out: torch.Tensor, *, alike: bool = True) -> torch.Tensor:
        """Without `alike`, the rows of duplicates may differ by rounding."""
        metric = self.metric
        block = out if out.dtype == metric.dtype else out.new_empty(out.shape, dtype=metric.dtype)
        if alike and (factors := metric.factors) is not None:
            self._multiply(items, factors[0].index_select(0, items), factors[1], block)
        else:
            metric.products(items, block)
        metric.finish(block)
        if block is not out:
            out.copy_(block)
        if self.window is not None:
            self.window.apply(out)
        return out if self.groups is None else out.mul_(self.groups.shared(items))

    def _store(self, items: torch.Tensor, meter: Meter) -> Dense:
        values = allocate((len(items), self.width), self.dtype, self.device, zero=False)
        sums = self.sums(items) if self.factorises else values.new_empty(len(items))

        mirrors = self.is_plain and len(items) == self.n and pays_to_mirror(self.metric)

        def complete(rows: slice) -> None:
            if not mirrors:
                self._fill(items[rows], values[rows], alike=False)
            if not self.factorises:
                sums[rows] = values[rows].sum(1)

        if mirrors:
            self._split_in_strides(partial(fill_mirrored, self.metric, values), len(items), meter)
        self._split_in_strides(complete, len(items), meter)
        self._copy_twins(items, values, sums)
        row_of = None
        if len(items) < self.n:  # candidates come in ascending order, so a full set needs no map
            row_of = torch.zeros(self.n, dtype=torch.int64, device=self.device)
            row_of[items] = torch.arange(len(items), device=self.device)
        return Dense(values, row_of=row_of, row_sums=sums, symmetric=self.symmetric, error=self.error, floor=self.floor)

    def _copy_twins(self, items: torch.Tensor, values: torch.Tensor, sums: torch.Tensor) -> None:
        """Give each duplicate among `items` the stored row of the first. With groups, their rows need not be equal."""
        if self.groups is not None or self.twins is None:
            return
        originals = self.twins.first[items].numpy(force=True)
        _, first, kind = np.unique(originals, return_index=True, return_inverse=True)
        source = upload(first[kind], self.device)
        later = (source != torch.arange(len(items), device=self.device)).nonzero()[:, 0]
        for places in later.split(self.block_rows):
            values[places] = values[source[places]]
        sums[later] = sums[source[later]]
