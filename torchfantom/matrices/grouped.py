"""A similarity that is zero between groups. Only the groups' own blocks are ever computed."""

from collections.abc import Iterator, Sequence
from functools import cache
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
import torch

from torchfantom.kernels import Kernel
from torchfantom.kernels.native import Native, as_array, from_host, native
from torchfantom.kernels.terms import Term
from torchfantom.matrices.contract import Matrix
from torchfantom.matrices.sparse import Sparse
from torchfantom.runtime.device import upload
from torchfantom.runtime.memory import NUMPY_TYPES, Budget
from torchfantom.runtime.meter import Meter

_NARROW = 256  # entries in a row, on average, below which one sparse matrix is quicker than a block for each group
_FIRST = np.zeros(1, np.int64)


class Piece(NamedTuple):
    """Those of some items that are in one group."""

    group: int
    block: Matrix
    places: np.ndarray  # among those items
    rows: np.ndarray  # of the block
    columns: slice  # of the whole matrix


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
        self.error, self.batch = max(block.error for block in blocks), max(block.batch for block in blocks)
        self.cost = sum(block.n * block.cost for block in blocks) // max(self.n, 1)
        self.widest = int(sizes.max())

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
        rows = self.new_state(len(items))
        for piece in self.pieces(items.numpy(force=True)):
            rows[upload(piece.places, self.device), piece.columns] = piece.block.rows(upload(piece.rows, self.device))
        return rows

    def diagonal(self) -> torch.Tensor:
        return torch.cat([block.diagonal() for block in self.of_group])[upload(self.column_of, self.device)]

    def in_column_order(self, vector: torch.Tensor) -> torch.Tensor:
        return vector[upload(self.order, self.device)]

    def sums(self, items: torch.Tensor) -> torch.Tensor:
        sums = torch.empty(len(items), dtype=self.dtype, device=self.device)
        for piece in self.pieces(items.numpy(force=True)):
            sums[upload(piece.places, self.device)] = piece.block.sums(upload(piece.rows, self.device))
        return sums

    def bind(self, term: Term, state: torch.Tensor, weights: torch.Tensor | None = None) -> Kernel:
        """For one lane, whose parts for the groups are contiguous."""
        states = [state[:, self.columns_of(group)] for group in range(len(self.of_group))]
        return ByGroup(self, term, states, weights)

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

    def _keep_largest(self, items: np.ndarray, kept: torch.Tensor, meter: Meter) -> torch.Tensor:
        for piece in self.pieces(items):
            kept[piece.columns] = piece.block.largest(piece.rows, kept.shape[1], Meter(progress=False))
        return kept


class ByGroup:
    """The kernel of a grouped matrix, over a state `[lanes, the group's targets]` for each group."""

    def __init__(
        self, matrix: Grouped, term: Term, states: Sequence[torch.Tensor], weights: torch.Tensor | None
    ) -> None:
        self.matrix, self.like = matrix, states[0]

        @cache
        def kernel(group: int) -> Kernel:
            own = None if weights is None else weights[matrix.columns_of(group)]
            return matrix.of_group[group].bind(term, states[group], own)

        self.kernel = kernel

    def gains(self, lanes: Native, rows: Native) -> Native:
        sums, device = native(self.like.new_empty(len(rows))), self.matrix.device
        for piece in self.matrix.pieces(as_array(rows)):
            places = from_host(piece.places, device)
            sums[places] = self.kernel(piece.group).gains(lanes[places], from_host(piece.rows, device))
        return sums

    def fold(self, update: int, lanes: Native, rows: Native) -> None:
        device = self.matrix.device
        for piece in self.matrix.pieces(as_array(rows)):
            self.kernel(piece.group).fold(update, lanes[from_host(piece.places, device)], from_host(piece.rows, device))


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
