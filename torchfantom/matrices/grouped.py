"""A similarity that is zero between groups. Only the groups' own blocks are ever computed."""

from collections.abc import Iterable, Iterator, Sequence
from functools import partial
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import scipy.sparse as sp
import torch

from torchfantom.kernels import compiled
from torchfantom.kernels.summands import Sums
from torchfantom.matrices.contract import Matrix, TileVisitor
from torchfantom.matrices.sparse import Sparse
from torchfantom.runtime.device import upload
from torchfantom.runtime.memory import NUMPY_TYPES, Budget
from torchfantom.runtime.meter import Meter

if TYPE_CHECKING or compiled.LOADED:
    from torchfantom.matrices._rows import GroupedRows, Rows

_NARROW = 256  # entries in a row, on average, below which one sparse matrix is quicker than a block for each group
_FIRST = np.zeros(1, np.int64)


class Piece(NamedTuple):
    """Those of some items that are in one group."""

    group: int
    block: Matrix
    places: np.ndarray  # among those items
    rows: np.ndarray  # of the block
    columns: slice  # of the whole matrix


class _Share(NamedTuple):
    """A `Piece` in tensors, which may hold items of other groups too."""

    block: Matrix
    pairs: torch.Tensor | slice
    rows: torch.Tensor
    columns: slice
    is_own: torch.Tensor


class Grouped(Matrix):
    """Its columns are sorted by group: column c is the item `order[c]`. The blocks' rows are in that order too."""

    def __init__(self, blocks: Sequence[Matrix], order: np.ndarray, budget: Budget) -> None:
        super().__init__(len(order), len(order), blocks[0].dtype, blocks[0].device)
        self.of_group, self.order = blocks, order
        self.budget = budget
        sizes = np.array([block.n for block in blocks])
        self.borders = np.concatenate([[0], sizes.cumsum()]).tolist()
        self.column_of = np.argsort(order)  # [items]
        self.group_of = np.repeat(np.arange(len(blocks)), sizes)[self.column_of]  # [items]
        self.row_of = self.column_of - np.array(self.borders)[self.group_of]  # [items], in their blocks
        self._places = upload(np.stack([self.group_of, self.row_of]), self.device)
        self.error, self.batch = max(block.error for block in blocks), max(block.batch for block in blocks)
        self.cost = sum(block.n * block.cost for block in blocks) // max(self.n, 1)

    def pieces(self, items: np.ndarray) -> Iterator[Piece]:
        groups, rows = self.group_of[items], self.row_of[items]
        if len(items) == 1:  # as when an item is added
            group = int(groups[0])
            yield Piece(group, self.of_group[group], _FIRST, rows, self.columns_of(group))
            return
        by_group, start = groups.argsort(kind="stable"), 0
        counts = np.bincount(groups)
        for group in counts.nonzero()[0].tolist():
            places = by_group[start : start + counts[group]]
            start += len(places)
            yield Piece(group, self.of_group[group], places, rows[places], self.columns_of(group))

    def _shares(self, items: torch.Tensor) -> Iterator[_Share]:
        """On a GPU, sorting the items by group would be a host synchronisation. There every block is asked for all."""
        if items.is_cpu:
            for _, block, places, rows, columns in self.pieces(items.numpy()):
                pairs = torch.from_numpy(places)
                yield _Share(block, pairs, torch.from_numpy(rows), columns, torch.ones_like(pairs, dtype=torch.bool))
            return
        groups, rows = self._places[:, items]
        for group, block in enumerate(self.of_group):
            if block.n:
                is_own = groups == group
                yield _Share(block, slice(None), rows * is_own, self.columns_of(group), is_own)

    def columns_of(self, group: int) -> slice:
        return slice(self.borders[group], self.borders[group + 1])

    def prepare(self, items: torch.Tensor, meter: Meter, passes: int) -> Matrix:
        """As many blocks are stored as the memory budget holds."""
        pieces, blocks = list(self.pieces(items.numpy(force=True))), list(self.of_group)
        sizes = [len(piece.rows) * piece.block.width * self.dtype.itemsize for piece in pieces]
        left = self.budget.grant(sum(sizes))
        for piece, size in zip(pieces, sizes, strict=True):
            if size <= left:
                blocks[piece.group] = piece.block.prepare(upload(piece.rows, self.device), meter, passes)
                left -= size
        return Grouped(blocks, self.order, self.budget)

    def rows(self, items: torch.Tensor) -> torch.Tensor:
        found = self.new_state(len(items))
        for block, pairs, rows, columns, is_own in self._shares(items):
            found[pairs, columns] = block.rows(rows).masked_fill_(~is_own[:, None], 0)
        return found

    def diagonal(self) -> torch.Tensor:
        return torch.cat([block.diagonal() for block in self.of_group])[upload(self.column_of, self.device)]

    def sums(self, items: torch.Tensor) -> torch.Tensor:
        sums = torch.empty(len(items), dtype=self.dtype, device=self.device)
        for piece in self.pieces(items.numpy(force=True)):
            sums[upload(piece.places, self.device)] = piece.block.sums(upload(piece.rows, self.device))
        return sums

    def gains(self, sums: Sums, items: torch.Tensor) -> torch.Tensor:
        summand, levels, lanes, weights = sums
        totals = levels.new_zeros(len(items))
        for block, pairs, rows, columns, is_own in self._shares(items):
            own = Sums(summand, levels[:, columns], lanes[pairs], None if weights is None else weights[columns])
            totals[pairs] += torch.where(is_own, block.gains(own, rows), 0)
        return totals

    def fold(
        self, update: int, levels: torch.Tensor, lanes: torch.Tensor, items: torch.Tensor, took: torch.Tensor
    ) -> None:
        for block, pairs, rows, columns, is_own in self._shares(items):
            block.fold(update, levels[:, columns], lanes[pairs], rows, took[pairs] & is_own)

    def compiled_rows(self) -> "Rows | None":
        blocks = [rows for block in self.of_group if block.stored_entries is None and (rows := block.compiled_rows())]
        if len(blocks) < len(self.of_group):
            return None
        return GroupedRows(blocks, self.group_of, self.row_of, np.array(self.borders))

    def visit_tiles(self, items: np.ndarray, visitor: TileVisitor, first: int = 0) -> None:
        def show(places: np.ndarray, tiles: Iterable["Rows"], rows: np.ndarray, some: slice | np.ndarray) -> None:
            visitor(tiles, rows, places[some])

        for piece in self.pieces(items):
            piece.block.visit_tiles(piece.rows, partial(show, piece.places), first + piece.columns.start)

    def count_above(self, floor: torch.Tensor, items: torch.Tensor, shares: torch.Tensor) -> torch.Tensor:
        total = torch.zeros_like(floor)
        for _, block, places, rows, columns in self.pieces(items.numpy(force=True)):
            own = shares[upload(places, self.device)]
            total[columns] = block.count_above(floor[columns], upload(rows, self.device), own)
        return total

    def above(self, items: np.ndarray, floor: torch.Tensor, meter: Meter) -> sp.csr_array:
        stacked, places = [sp.csr_array((0, self.width), dtype=NUMPY_TYPES[floor.dtype])], [items[:0]]
        for piece in self.pieces(items):
            own = piece.block.above(piece.rows, floor[piece.columns], meter)
            entries = own.data, own.indices + piece.columns.start, own.indptr
            stacked.append(sp.csr_array(entries, shape=(own.shape[0], self.width)))
            places.append(piece.places)
        return sp.vstack(stacked, format="csr")[np.concatenate(places).argsort()]

    def largest(self, items: np.ndarray, depth: int, meter: Meter) -> torch.Tensor:
        kept = self.new_state(1).T.repeat(1, depth)
        for piece in self.pieces(items):
            kept[piece.columns] = piece.block.largest(piece.rows, depth, meter)
        return kept

    def column_peaks(self, items: np.ndarray) -> torch.Tensor:
        peaks = self.new_state(1)[0]
        for piece in self.pieces(items):
            peaks[piece.columns] = piece.block.column_peaks(piece.rows)
        return peaks

    def most_similar(self, items: np.ndarray) -> torch.Tensor:
        """In the items' own order."""
        assigned = upload(items[:1], self.device).repeat(self.width)
        for piece in self.pieces(items):
            members = upload(self.order[piece.columns], self.device)
            assigned[members] = members[piece.block.most_similar(piece.rows)]
        return assigned


def joined(blocks: Sequence[Matrix], order: np.ndarray, budget: Budget) -> Matrix:
    """The blocks as one matrix. If it is sparse, its columns are in the items' own order."""
    grouped = Grouped(blocks, order, budget)
    is_wide = sum(block.n**2 for block in blocks) >= _NARROW * len(order)
    if is_wide and any(block.stored_entries is None for block in blocks):
        return grouped
    entries = sp.block_diag([_on_host(block) for block in blocks], format="coo")
    places = order[entries.row], order[entries.col]
    return Sparse(sp.csr_array((entries.data, places), entries.shape), grouped.device, error=grouped.error)


def _on_host(block: Matrix) -> sp.sparray:
    if block.stored_entries is not None:
        return block.stored_entries
    return sp.coo_array(block.rows(torch.arange(block.n, device=block.device)).numpy(force=True))
