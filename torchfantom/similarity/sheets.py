"""A matrix's rows for the items of several problems at once, as the sweep reads them.

`items` are int64 `[problems, items]`, or `[1, items]` if all problems share them. `picks` are `[problems, lanes, 1]`,
and count among a problem's items. Dense and sparse sheets read nothing back from the device.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import NamedTuple

import torch

from torchfantom.kernels import plain
from torchfantom.kernels.native import on_host
from torchfantom.kernels.products import picked_products
from torchfantom.kernels.table import LEAST_FUSED, Reduction, reduction
from torchfantom.kernels.terms import Term
from torchfantom.matrices.computed import Computed
from torchfantom.matrices.contract import Columns, Matrix
from torchfantom.matrices.dense import Dense
from torchfantom.matrices.products import undiminished
from torchfantom.matrices.sparse import Sparse
from torchfantom.runtime.device import converted
from torchfantom.runtime.meter import Meter

_FEW_LANES = 4


class Square(NamedTuple):
    """A matrix among each problem's items."""

    rows: Callable[[torch.Tensor], torch.Tensor]  # from picks to a new `[problems, lanes, items]`
    problem_bytes: int = 0


class Scope(NamedTuple):
    """Which items the problems have."""

    items: torch.Tensor
    present: torch.Tensor | None = None  # bool, like `items`: not padding. Only shortlists have it.

    @property
    def alone(self) -> bool:
        """Whether each problem's items are a collection by themselves, and not a part of the whole one."""
        return self.present is not None

    def columns(self, matrix: Matrix, vector: torch.Tensor) -> torch.Tensor:
        """A number for each of the matrix's columns, as `[problems, 1, targets]`."""
        return vector[self.items[:, None]] if self.alone and matrix.columns is Columns.ITEMS else vector[None, None]


class Sheet(ABC):
    dtype: torch.dtype
    problem_bytes = 0
    scratch = 0  # numbers that each lane needs beside its state

    @abstractmethod
    def reducer(self, term: Term, sets: int, weights: torch.Tensor | None) -> Callable[[torch.Tensor], torch.Tensor]:
        """From a state `[problems, lanes, targets]` to each item's weighted sum of `term`, for so many `sets`."""

    @abstractmethod
    def take(self, picks: torch.Tensor) -> torch.Tensor:
        """`[problems, lanes, targets]`: the picks' rows."""


class DenseSheet(Sheet):
    def __init__(self, rows: torch.Tensor) -> None:
        self.rows, self.dtype = rows, rows.dtype  # [problems, items, targets]
        self.problem_bytes = rows[0].nbytes

    def reducer(self, term: Term, sets: int, weights: torch.Tensor | None) -> Callable[[torch.Tensor], torch.Tensor]:
        reduce = reduction(term, self.rows, sets, weighted=weights is not None)
        return lambda state: reduce(self.rows, state, weights)

    def take(self, picks: torch.Tensor) -> torch.Tensor:
        return plain.take(self.rows, picks)


class SparseSheet(Sheet):
    """All problems share its rows."""

    def __init__(self, matrix: Sparse) -> None:
        self.csr, self.dtype, self.floor = matrix.csr, matrix.dtype, matrix.new_state(1)
        self.columns, self.lengths = matrix.csr.columns.long(), matrix.csr.starts.diff()
        starts = matrix.arrays[0]
        self.offsets = torch.arange(int((starts[1:] - starts[:-1]).max(initial=0)), device=matrix.device)
        self.scratch = 4 * len(self.columns) + 2 * matrix.width

    def reducer(self, term: Term, sets: int, weights: torch.Tensor | None) -> Callable[[torch.Tensor], torch.Tensor]:
        each = 1 if weights is None else weights.flatten()[self.columns, None]

        def reduce(state: torch.Tensor) -> torch.Tensor:
            levels = state.flatten(0, 1).T[self.columns]  # [entries, sets]
            parts = plain.summand(term, self.csr.values[:, None], levels) * each
            sums = torch.segment_reduce(parts.double(), "sum", lengths=self.lengths, unsafe=True)
            return sums.T.unflatten(0, state.shape[:2]).to(state.dtype)

        return reduce

    def take(self, picks: torch.Tensor) -> torch.Tensor:
        """Every row is read as long as the longest, and what is beyond its end goes to a spare column."""
        width = self.floor.shape[1]
        entries = (self.csr.starts[picks] + self.offsets).clamp(max=len(self.columns) - 1)
        columns = torch.where(self.offsets < self.lengths[picks], self.columns[entries], width)
        rows = torch.nn.functional.pad(self.floor, (0, 1)).repeat(*picks.shape[:2], 1)
        return rows.scatter_(2, columns, self.csr.values[entries])[..., :width]


class _SheetOnDemand(Sheet):
    """For rows that do not fit in memory. All problems share them."""

    def __init__(self, matrix: Matrix, items: torch.Tensor, dtype: torch.dtype) -> None:
        self.matrix, self.items, self.dtype = matrix, items, dtype

    def reducer(self, term: Term, sets: int, weights: torch.Tensor | None) -> Callable[[torch.Tensor], torch.Tensor]:
        def of_block(block: torch.Tensor, state: torch.Tensor) -> torch.Tensor:
            reduce: Reduction = reduction(term, block, sets, weighted=weights is not None)
            return reduce(block, state, weights)

        def of_all(state: torch.Tensor) -> torch.Tensor:
            blocks = self.matrix.blocks(self.items)
            return torch.cat([of_block(rows[None].to(self.dtype), state) for _, rows in blocks], 2)

        return of_all

    def take(self, picks: torch.Tensor) -> torch.Tensor:
        return self.matrix.rows(self.items[picks.flatten()]).unflatten(0, picks.shape[:2]).to(self.dtype)


def can_excerpt(matrix: Matrix, scope: Scope) -> bool:
    """Whether the matrix of each problem is a part of this one."""
    return not scope.alone or matrix.columns is not None


def sheet_of(matrix: Matrix, scope: Scope, room: Callable[[int], int], dtype: torch.dtype) -> Sheet:
    """`room` says how many of the bytes that are wanted may be taken."""
    items = scope.items
    if scope.alone:
        return DenseSheet(shortlisted(matrix, scope).to(dtype))
    if isinstance(matrix, Sparse):
        part = Sparse(matrix.host[items[0].numpy(force=True)], matrix.device)
        part.floor = matrix.floor
        if part.host.nnz:
            return SparseSheet(part)
    if isinstance(matrix, Dense) and dtype == matrix.dtype and items.shape[1] == len(matrix.values):
        return DenseSheet(matrix.values.contiguous()[None])  # the items ascend, so these are their rows
    needed = items.numel() * matrix.width * dtype.itemsize
    if room(needed) < needed:
        return _SheetOnDemand(matrix, items[0], dtype)
    return DenseSheet(matrix.prepare(items[0], Meter(progress=False), 1).rows(items[0]).to(dtype)[None])


def shortlisted(matrix: Matrix, scope: Scope) -> torch.Tensor:
    """`[problems, items, targets]`, for items that are `alone`. The columns of padding are zeros."""
    items = scope.items
    if matrix.columns is Columns.FIXED:
        return matrix.rows(items.flatten()).unflatten(0, items.shape)
    everything = torch.arange(items.shape[1], device=items.device).expand_as(items)[..., None]
    if isinstance(matrix, Computed) and matrix.twins is not None:  # a duplicate gets the very row of its first copy
        kinds = matrix.twins.first[items]
        same = kinds[:, :, None] == kinds[:, None]
        rows = plain.take(square_of(matrix, scope).rows(everything), same.byte().argmax(2, keepdim=True))
    else:
        rows = square_of(matrix, scope).rows(everything)
    return rows if scope.present is None else rows.mul_(scope.present[:, None])


def square_of(matrix: Matrix, scope: Scope, dtype: torch.dtype | None = None) -> Square:
    """For a matrix among the items. Products of features are taken in `dtype`, by default the matrix's."""
    items, dtype = scope.items, dtype or matrix.dtype
    if isinstance(matrix, Computed) and matrix.is_plain and matrix.metric.factors is not None:
        return _square_of_features(matrix, items, dtype)

    def picked(picks: torch.Tensor) -> torch.Tensor:
        return plain.take(items[..., None], picks)

    if isinstance(matrix, Dense):
        rows = picked if matrix.row_of is None else lambda picks: matrix.row_of[picked(picks)]
        return Square(lambda picks: matrix.values[rows(picks), items[:, None]].to(dtype))
    sparse = SparseSheet(matrix) if isinstance(matrix, Sparse) else None

    def square(picks: torch.Tensor) -> torch.Tensor:
        own = picked(picks)
        whole = sparse.take(own) if sparse else matrix.rows(own.flatten()).unflatten(0, picks.shape[:2])
        return whole.gather(2, items[:, None].expand(*picks.shape[:2], -1)).to(dtype)

    return Square(square)


def _square_of_features(matrix: Computed, items: torch.Tensor, dtype: torch.dtype) -> Square:
    finish, (left, right) = matrix.metric.finish, matrix.factors_in(dtype)
    fuses = on_host(matrix.device) and items.numel() * left.shape[1] >= LEAST_FUSED
    own: list[torch.Tensor] = []  # the problems' own features on the left and on the right, once they are needed

    def gather() -> None:
        for side in (left,) if right is left else (left, right):
            own.append(undiminished(side.index_select(0, items.flatten())).unflatten(0, items.shape))

    def rows(picks: torch.Tensor) -> torch.Tensor:
        if fuses and picks.shape[1] <= _FEW_LANES:  # then the catalogue's features are quicker to read than copies
            found = left.new_empty(*picks.shape[:2], items.shape[1])
            picked_products(*(part.contiguous().numpy() for part in (left, right, items, picks, found)))
            return finish(found)
        if not own:
            gather()
        return converted(finish(plain.products(plain.take(own[0], picks), own[-1])), dtype)

    if not fuses:
        gather()
    return Square(rows, items.shape[1] * left[:1].nbytes * (1 if right is left else 2))
