"""Parts of a matrix, brought to the host for the search and the bound."""

from collections.abc import Callable

import numpy as np
import scipy.sparse as sp
import torch

from torchfantom.kernels import sieve
from torchfantom.kernels.moves.board import Packed
from torchfantom.kernels.native import on_host
from torchfantom.kernels.terms import EXCESS, MAX
from torchfantom.runtime.device import upload
from torchfantom.runtime.meter import Meter
from torchfantom.runtime.threads import thread_count
from torchfantom.similarity.computed import Computed
from torchfantom.similarity.dense import Dense
from torchfantom.similarity.grouped import Grouped
from torchfantom.similarity.matrix import Matrix
from torchfantom.similarity.products import multiply
from torchfantom.similarity.sparse import Sparse

_BUFFER_ENTRIES = 2**17  # scratch space for the entries that are kept
_DENSE_SHARE = 0.4  # of non-zero entries, from which rows are quicker to read whole
_NO_COLUMNS = np.empty(0, np.int32)


def largest(matrix: Matrix, items: np.ndarray, depth: int, meter: Meter) -> torch.Tensor:
    """`[targets, depth]`: each column's largest entries in these rows, descending, and then its floor."""
    meter.effort.rows(matrix.cost, len(items), passes=2)
    meter.effort.tensors(calls=1, entries=depth * matrix.width, passes=2)
    least = matrix.new_state(1)[0]
    kept = least[:, None].repeat(1, depth)
    if isinstance(matrix, Grouped):
        for piece in matrix.pieces(items):
            kept[piece.columns] = largest(piece.block, piece.rows, depth, Meter(progress=False))
        return kept
    if isinstance(matrix, Sparse):
        _, targets, values = matrix.entries(upload(items, matrix.device))
        values, order = values.sort(descending=True, stable=True)
        targets, order = targets[order].sort(stable=True)
        rank = torch.arange(len(targets), device=matrix.device) - torch.searchsorted(targets, targets)
        meter.effort.tensors(calls=10, entries=len(targets), passes=16)
        return kept.index_put_((targets[rank < depth], rank[rank < depth]), values[order][rank < depth])
    if isinstance(matrix, Dense) and _reads_in_place(matrix):
        sieve.keep_largest(matrix.values.numpy(), matrix.positions(items), kept.numpy(), least.numpy())
        return kept
    for _, block in matrix.blocks(upload(items, matrix.device)):
        if on_host(matrix.device):
            sieve.keep_largest(block.contiguous().numpy(), np.arange(len(block)), kept.numpy(), least.numpy())
        else:
            kept = torch.cat([kept, block.T], 1).topk(depth).values
    return kept


def above(matrix: Matrix, items: np.ndarray, floor: torch.Tensor, meter: Meter) -> sp.csr_array:
    """`[items, targets]`: the entries of these rows above their column's `floor`, which is at least the matrix's."""
    if isinstance(matrix, Sparse):
        rows = matrix.host[items]
        kept = rows.data > floor.numpy(force=True)[rows.indices]
        meter.effort.tensors(calls=4, entries=int(kept.sum()), passes=3)
        return sp.csr_array((rows.data[kept], rows.indices[kept], np.r_[0, kept.cumsum()][rows.indptr]), rows.shape)
    if isinstance(matrix, Grouped):
        return _above_by_group(matrix, items, floor, meter)
    parts: dict[int, list[Packed]] = {}  # by their first row
    floor = floor.contiguous()
    for stride in meter.in_strides("rows", len(items), matrix.stride * thread_count()):

        def keep(block: torch.Tensor, rows: np.ndarray, first: int, offset: int = stride.start) -> None:
            parts[offset + first] = _sieved(block, rows, floor)

        _visit(matrix, items[stride], keep)
    pieces = [piece for first in sorted(parts) for piece in parts[first]]
    starts = np.concatenate([[0], *(np.diff(piece.starts) for piece in pieces)]).cumsum().astype(np.int32)
    columns = np.concatenate([_NO_COLUMNS, *(piece.columns for piece in pieces)])
    values = np.concatenate([floor[:0].numpy(force=True), *(piece.values for piece in pieces)])
    meter.effort.rows(matrix.cost, len(items))
    meter.effort.tensors(calls=2, entries=len(values))
    return sp.csr_array((values, columns, starts), shape=(len(items), matrix.width))


def _above_by_group(matrix: Grouped, items: np.ndarray, floor: torch.Tensor, meter: Meter) -> sp.csr_array:
    stacked, places = [sp.csr_array((0, matrix.width), dtype=floor[:0].numpy(force=True).dtype)], [items[:0]]
    for piece in matrix.pieces(items):
        own = above(piece.block, piece.rows, floor[piece.columns], meter)
        entries = own.data, own.indices + piece.columns.start, own.indptr
        stacked.append(sp.csr_array(entries, shape=(own.shape[0], matrix.width)))
        places.append(piece.places)
    return sp.vstack(stacked, format="csr")[np.concatenate(places).argsort()]


def column_peaks(matrix: Matrix, items: np.ndarray) -> torch.Tensor:
    """`[targets]`: the largest entry in any of these rows, or the floor."""
    peaks, rows = matrix.new_state(1)[0], upload(items, matrix.device)
    if isinstance(matrix, Sparse):
        return peaks.scatter_reduce_(0, *matrix.entries(rows)[1:], "amax")
    if isinstance(matrix, Grouped):
        for piece in matrix.pieces(items):
            peaks[piece.columns] = column_peaks(piece.block, piece.rows)
    elif isinstance(matrix, Dense) and _reads_in_place(matrix):
        # The fused kernel takes its pairs one after another, so they may all be of one lane.
        matrix.bind(EXCESS, peaks[None]).fold(MAX, np.zeros_like(items), np.ascontiguousarray(items))
    else:
        for _, block in matrix.blocks(rows):
            torch.maximum(peaks, block.amax(0), out=peaks)
    return peaks


def among(matrix: Matrix, items: np.ndarray, others: np.ndarray, meter: Meter) -> torch.Tensor:
    """Float64 `[items, others]`: these rows, in those columns."""
    if isinstance(matrix, Sparse):
        meter.effort.tensors(calls=4, entries=len(items) * (len(others) + matrix.cost))
        return upload(matrix.host[items][:, others].toarray(), matrix.device).double()
    if isinstance(matrix, Computed) and matrix.is_plain and (factors := matrix.metric.factors):
        left, right = (side[upload(some, side.device)] for side, some in zip(factors, (items, others), strict=True))
        meter.effort.tensors(calls=5, entries=len(items) * len(others), flops=2 * len(items) * right.numel())
        return matrix.metric.finish(multiply(left, right, left.new_empty(len(items), len(others)))).double()
    part = torch.empty(len(items), len(others), dtype=torch.float64, device=matrix.device)
    columns = upload(others, matrix.device)
    for chunk, block in matrix.blocks(upload(items, matrix.device)):
        meter.check()
        part[chunk] = block.index_select(1, columns)
    meter.effort.rows(matrix.cost, len(items), passes=2)
    meter.effort.tensors(calls=1, entries=part.numel())
    return part


def submatrix(matrix: Matrix, members: torch.Tensor) -> Matrix:
    """The rows and columns of these items, for a matrix among the items."""
    if isinstance(matrix, Computed):
        return Computed(matrix.metric.only(members, members), matrix.dtype, matrix.budget)
    if isinstance(matrix, Sparse):
        return Sparse(matrix.host[members.numpy(force=True)][:, members.numpy(force=True)], matrix.device)
    blocks = [block[:, members] for _, block in matrix.blocks(members)]
    return Dense(torch.cat(blocks) if blocks else matrix.new_state(0)[:, :0])


def host_rows(matrix: Matrix, items: np.ndarray, meter: Meter) -> sp.csr_array:
    """Float64 `[items, targets]`: the positive entries of these rows."""
    return above(matrix, items, matrix.new_state(1)[0], meter).astype(np.float64, copy=False)


def weighted_rows(matrix: Matrix, items: np.ndarray, shares: np.ndarray) -> torch.Tensor:
    """Float64 `[targets]`: the sum of these rows, times their shares."""
    if isinstance(matrix, Sparse):
        return upload(shares @ matrix.host[items].astype(np.float64), matrix.device)
    total, weights = matrix.new_state(1)[0].double(), upload(shares, matrix.device)
    for chunk, block in matrix.blocks(upload(items, matrix.device)):
        total += weights[chunk] @ block.double()
    return total


def has_whole_rows(matrix: Matrix, items: np.ndarray) -> bool:
    """Whether these rows are exact, and hold only whole numbers."""
    if matrix.error:
        return False
    if isinstance(matrix, Sparse):
        return are_whole(torch.from_numpy(matrix.host[items].data))
    return all(are_whole(block) for _, block in matrix.blocks(upload(items, matrix.device)))


def are_whole(numbers: torch.Tensor | None) -> bool:
    return numbers is None or not numbers.frac().any()


def packed(rows: sp.csr_array | torch.Tensor, *, may_be_dense: bool = True) -> Packed:
    """Rows as the kernels of the search read them. A tensor is float64."""
    count, width = rows.shape
    if isinstance(rows, torch.Tensor):
        return Packed(width * np.arange(count + 1), _NO_COLUMNS, rows.contiguous().numpy(force=True).ravel(), width)
    if may_be_dense and rows.nnz > _DENSE_SHARE * count * width:
        return packed(torch.from_numpy(rows.toarray()))
    columns, values = rows.indices.astype(np.int32, copy=False), rows.data.astype(np.float64, copy=False)
    return Packed(rows.indptr.astype(np.int64), columns, values, width)


def _reads_in_place(matrix: Dense) -> bool:
    return on_host(matrix.device) and matrix.values.is_contiguous()


def _visit(matrix: Matrix, items: np.ndarray, keep: Callable[[torch.Tensor, np.ndarray, int], None]) -> None:
    """Show `keep` dense blocks, the rows of each to use, and the position in `items` of the first."""
    if isinstance(matrix, Dense) and _reads_in_place(matrix):
        matrix.visit_tiles(items, lambda _, rows, chunk: keep(matrix.values, rows, chunk.start))
    else:
        matrix.visit(
            upload(items, matrix.device), lambda block, _, chunk: keep(block, np.arange(len(block)), chunk.start)
        )


def _sieved(block: torch.Tensor, rows: np.ndarray, floor: torch.Tensor) -> list[Packed]:
    width = len(floor)
    if not on_host(block.device):
        kept = block > floor
        found = kept.sum(1).cumsum(0), kept.nonzero()[:, 1].int(), block[kept]  # host synchronisations
        ends, columns, values = (part.numpy(force=True) for part in found)
        return [Packed(np.r_[0, ends], columns, values, width)]
    dense, pieces = block.contiguous().numpy(), []
    while len(rows):
        columns, values = np.empty(_BUFFER_ENTRIES + width, np.int32), np.empty(_BUFFER_ENTRIES + width, dense.dtype)
        starts = np.zeros(len(rows) + 1, np.int64)
        done = sieve.keep_above(dense, rows, floor.numpy(), columns, values, starts[1:])
        pieces.append(Packed(starts[: done + 1], columns[: starts[done]].copy(), values[: starts[done]].copy(), width))
        rows = rows[done:]
    return pieces
