"""Keeping, for each target, only its most similar items."""

import math
import sys
from functools import partial
from importlib.util import find_spec

import numpy as np
import scipy.sparse as sp
import torch

from torchfantom.matrices.computed import Computed
from torchfantom.matrices.contract import Matrix
from torchfantom.matrices.effort import warn_if_long
from torchfantom.matrices.sparse import Sparse
from torchfantom.matrices.twins import Twins
from torchfantom.runtime.device import CPU
from torchfantom.runtime.memory import NUMPY_TYPES, Budget
from torchfantom.runtime.meter import Meter
from torchfantom.runtime.threads import thread_count
from torchfantom.similarity.inverted_file import search_faiss

Found = tuple[np.ndarray, np.ndarray]  # items and similarities, both [targets, neighbors]

# FAISS's work for one row, in exact comparisons. Exact search is used for up to twice this many items, or any number of
# items against this many targets.
_INDEX_COST = {"cpu": 40_000, "cuda": 2_000_000}
_LEAST_TEETH = 3  # of a comb; with fewer, a plain topk is as quick
_TRIMMED_AT_ONCE = 2**20  # entries


def keep_nearest(matrix: Matrix, neighbors: int) -> Sparse:
    neighbors = min(neighbors, matrix.n)
    if matrix.stored_entries is not None:
        by_target = _trim(matrix.stored_entries.T.tocsr(), neighbors)
    else:
        items, values = find_nearest(matrix, neighbors)
        starts = np.arange(matrix.width + 1) * neighbors
        starts = starts.astype(np.int32) if items.size < 2**31 else starts
        by_target = sp.csr_array((values.ravel(), items.ravel(), starts), shape=(matrix.width, matrix.n))
        by_target.eliminate_zeros()
    return Sparse(by_target.T.tocsr(), matrix.device, error=matrix.error)


def find_nearest(matrix: Matrix, neighbors: int) -> Found:
    needed = 2 * matrix.width * neighbors * (4 + matrix.dtype.itemsize)  # by target, and again by item
    Budget(CPU).require(needed, f"neighbors={neighbors}", "Lower neighbors, or leave it out.")
    dtype = NUMPY_TYPES[matrix.dtype]
    found = np.zeros((matrix.width, neighbors), np.int32), np.zeros((matrix.width, neighbors), dtype)
    if not neighbors:
        return found
    if not isinstance(matrix, Computed):  # there are no features to index
        return _search_exact(matrix.transposed(), None, *found)
    pairs = matrix.n * matrix.width
    if pairs > _INDEX_COST[matrix.device.type] * (matrix.n + matrix.width):
        remedy = "Represent a sample of the rows, with targets=."
        if matrix.metric.factors is not None:  # FAISS takes only dense rows
            is_mac = sys.platform == "darwin"  # where torch and FAISS each bring an OpenMP, and the two can crash
            if sys.modules.get("faiss") if is_mac else find_spec("faiss"):
                search_faiss(matrix.metric, *found)
                return found
            remedy = "Install FAISS for a fast search: pip install faiss-cpu."
            remedy += " On macOS it is used only if you import faiss yourself." * is_mac
        warn_if_long(2 * pairs, matrix.metric.left, "The exact search for neighbors", remedy)
    by_target = Computed(matrix.metric.transposed(), matrix.dtype, matrix.budget, exact_twins=False)
    return _search_exact(by_target, matrix.twins, *found)


def _search_exact(by_target: Matrix, twins: Twins | None, items: np.ndarray, values: np.ndarray) -> Found:
    neighbors = items.shape[1]

    def keep(stride: slice, block: torch.Tensor, chunk: slice) -> None:
        if twins is not None:  # duplicates tie exactly, however their columns were rounded
            block = block.index_select(1, twins.first)
        best, nearest = _largest(block, min(neighbors + 1, block.shape[1]))
        if best.shape[1] > neighbors:  # topk breaks ties as it likes; at the cut, they go to the lowest index
            for row in ((best[:, -1] == best[:, -2]) & (best[:, -1] > 0)).nonzero()[:, 0].tolist():
                rivals = (block[row] >= best[row, -1]).nonzero()[:, 0]
                nearest[row] = rivals[block[row, rivals].argsort(descending=True, stable=True)[: neighbors + 1]]
        items[stride][chunk] = nearest[:, :neighbors].cpu()
        values[stride][chunk] = best[:, :neighbors].cpu()

    targets = torch.arange(by_target.n, device=by_target.device)
    for stride in Meter().in_strides("neighbors", len(targets), by_target.stride * thread_count()):
        by_target.visit(targets[stride], partial(keep, stride))
    return items, values


def _largest(block: torch.Tensor, count: int) -> tuple[torch.Tensor, torch.Tensor]:
    """`block.topk(count)`, several times sooner: the largest entries lie in the combs whose maxima are largest."""
    teeth = math.isqrt(block.shape[1] // count)
    if teeth < _LEAST_TEETH:
        return block.topk(count)
    combs = block.shape[1] // teeth
    best = block[:, : teeth * combs].unflatten(1, (teeth, combs)).amax(1).topk(count, sorted=False).indices
    columns = (best[:, None] + combs * torch.arange(teeth, device=block.device)[:, None]).flatten(1)
    rest = torch.arange(teeth * combs, block.shape[1], device=block.device).expand(len(block), -1)
    columns = torch.cat([columns, rest], 1)
    values, places = block.gather(1, columns).topk(count)
    return values, columns.gather(1, places)


def _trim(by_target: sp.csr_array, neighbors: int) -> sp.csr_array:
    """Sorting goes by blocks of rows, so that Ctrl-C need not wait for all of it."""
    step = max(_TRIMMED_AT_ONCE * by_target.shape[0] // max(by_target.nnz, 1), 1)
    blocks = [_trim_block(by_target[start : start + step], neighbors) for start in range(0, by_target.shape[0], step)]
    return sp.vstack(blocks, format="csr") if blocks else by_target


def _trim_block(by_target: sp.csr_array, neighbors: int) -> sp.csr_array:
    entries = by_target.tocoo()
    order = np.lexsort((entries.col, -entries.data, entries.row))
    kept = order[np.arange(len(order)) - by_target.indptr[entries.row[order]] < neighbors]
    return sp.csr_array((entries.data[kept], (entries.row[kept], entries.col[kept])), shape=by_target.shape)
