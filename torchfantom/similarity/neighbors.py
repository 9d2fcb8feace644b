"""Keeping, for each target, only its most similar items."""

import math
from contextlib import ExitStack
from functools import partial
from importlib.util import find_spec

import numpy as np
import scipy.sparse as sp
import torch

from torchfantom.runtime.device import CPU, upload
from torchfantom.runtime.memory import Budget
from torchfantom.runtime.meter import Meter
from torchfantom.runtime.threads import thread_count
from torchfantom.similarity.computed import Computed
from torchfantom.similarity.effort import warn_if_long
from torchfantom.similarity.matrix import Matrix
from torchfantom.similarity.metrics import Metric
from torchfantom.similarity.sparse import Sparse

Found = tuple[np.ndarray, np.ndarray]  # items and similarities, both [targets, neighbors]

# FAISS's work for one row, in exact comparisons. Exact search serves up to twice this many items, or any number of
# items against this many targets.
_INDEX_COST = {"cpu": 40_000, "cuda": 2_000_000}
_LIST_LENGTH = 256  # items per inverted list
_PROBES = 16


def keep_nearest(matrix: Matrix, neighbors: int) -> Sparse:
    neighbors = min(neighbors, matrix.n)
    needed = 2 * matrix.width * neighbors * (4 + matrix.dtype.itemsize)  # by target, and again by item
    Budget(CPU).require(needed, f"neighbors={neighbors}", "Lower neighbors, or leave it out.")
    if isinstance(matrix, Sparse):
        by_target = _trim(matrix.transposed().host, neighbors)
    else:
        items, values = _search(matrix, neighbors)
        starts = np.arange(matrix.width + 1) * neighbors
        starts = starts.astype(np.int32) if items.size < 2**31 else starts
        by_target = sp.csr_array((values.ravel(), items.ravel(), starts), shape=(matrix.width, matrix.n))
        by_target.eliminate_zeros()
    nearest = Sparse(by_target.T.tocsr(), matrix.device)
    nearest.error = matrix.error
    return nearest


def _search(matrix: Matrix, neighbors: int) -> Found:
    dtype = np.float64 if matrix.dtype == torch.float64 else np.float32
    found = np.zeros((matrix.width, neighbors), np.int32), np.zeros((matrix.width, neighbors), dtype)
    if not neighbors:
        return found
    pairs = matrix.n * matrix.width
    if isinstance(matrix, Computed) and pairs > _INDEX_COST[matrix.device.type] * (matrix.n + matrix.width):
        if find_spec("faiss") is not None:
            return _search_faiss(matrix.metric, *found)
        remedy = "Install FAISS for a fast search: pip install faiss-cpu."
        warn_if_long(2 * pairs, matrix.metric.left, "The exact search for neighbors", remedy)
    return _search_exact(matrix.transposed(), *found)


def _search_exact(by_target: Matrix, items: np.ndarray, values: np.ndarray) -> Found:
    neighbors = items.shape[1]

    def keep(offset: int, block: torch.Tensor, rows: torch.Tensor, chunk: slice) -> None:
        best, nearest = _largest(block, min(neighbors + 1, block.shape[1]))
        if best.shape[1] > neighbors:  # topk breaks ties as it likes; at the cut, they go to the lowest index
            for row in ((best[:, -1] == best[:, -2]) & (best[:, -1] > 0)).nonzero()[:, 0].tolist():
                rivals = (block[row] >= best[row, -1]).nonzero()[:, 0]
                nearest[row] = rivals[block[row, rivals].argsort(descending=True, stable=True)[: neighbors + 1]]
        place = slice(offset + chunk.start, offset + chunk.start + len(rows))
        items[place], values[place] = nearest[:, :neighbors].cpu(), best[:, :neighbors].cpu()

    stride = by_target.stride * thread_count()
    with Meter().bar("neighbors", by_target.n, "rows") as advance:
        for offset in range(0, by_target.n, stride):
            targets = torch.arange(offset, min(offset + stride, by_target.n), device=by_target.device)
            by_target.visit(targets, partial(keep, offset))
            advance(len(targets))
    return items, values


def _largest(block: torch.Tensor, count: int) -> tuple[torch.Tensor, torch.Tensor]:
    """`block.topk(count)`, several times sooner: the largest entries lie in the combs whose maxima are largest."""
    teeth = math.isqrt(block.shape[1] // count)
    if teeth < 3:
        return block.topk(count)
    combs = block.shape[1] // teeth
    best = block[:, : teeth * combs].unflatten(1, (teeth, combs)).amax(1).topk(count, sorted=False).indices
    columns = (best[:, None] + combs * torch.arange(teeth, device=block.device)[:, None]).flatten(1)
    rest = torch.arange(teeth * combs, block.shape[1], device=block.device).expand(len(block), -1)
    columns = torch.cat([columns, rest], 1)
    values, places = block.gather(1, columns).topk(count)
    return values, columns.gather(1, places)


def _search_faiss(metric: Metric, items: np.ndarray, values: np.ndarray) -> Found:
    """An inverted file with lists of fixed length, found through a graph, so that a query's cost barely grows."""
    import faiss

    points, queries = _euclidean_form(metric)
    lists = max(len(points) // _LIST_LENGTH, 1)
    neighbors = items.shape[1]
    threads = faiss.omp_get_max_threads()
    with Meter().bar("neighbors", len(queries), "rows") as advance, ExitStack() as restore:
        restore.callback(faiss.omp_set_num_threads, threads)
        faiss.omp_set_num_threads(1)  # the graph depends on the order of insertion
        centres = faiss.IndexHNSWFlat(points.shape[1], 32)
        index = faiss.IndexIVFFlat(centres, points.shape[1], lists)
        index.cp.niter, index.cp.min_points_per_centroid, index.cp.max_points_per_centroid = 4, 1, 32
        index.nprobe = max(_PROBES, math.ceil(8 * neighbors / _LIST_LENGTH))
        centres.hnsw.efSearch = 2 * index.nprobe
        index.train(points)
        faiss.omp_set_num_threads(thread_count())
        index.add(points)
        order = np.argsort(centres.assign(queries, 1)[:, 0], kind="stable")  # similar queries read the same lists
        step = max(2**24 // (neighbors * points.shape[1]), 1)
        for start in range(0, len(order), step):
            targets = order[start : start + step]
            nearest = index.search(queries[targets], neighbors)[1]
            items[targets] = np.maximum(nearest, 0)  # −1 marks a place that found no neighbour
            left = metric.left[upload(items[targets], metric.left.device)]
            products = left.mul_(metric.right[upload(targets, left.device), None]).sum(2)
            values[targets] = metric.finish(products).numpy(force=True) * (nearest >= 0)
            advance(len(targets))
    return items, values


def _euclidean_form(metric: Metric) -> tuple[np.ndarray, np.ndarray]:
    """Points and queries whose nearest pairs are the metric's most similar."""
    left, right = metric.left, metric.right
    if metric.stretch:
        left, right = left[:, :-2] / metric.stretch, right[:, :-2]
    else:  # one more coordinate gives all points the same norm, and distance then ranks as the inner product does
        squares = torch.linalg.vector_norm(left, dim=1, keepdim=True).square()
        left, right = torch.cat([left, (squares.max() - squares).sqrt()], 1), torch.nn.functional.pad(right, (0, 1))
    return left.float().contiguous().numpy(force=True), right.float().contiguous().numpy(force=True)


def _trim(by_target: sp.csr_array, neighbors: int) -> sp.csr_array:
    entries = by_target.tocoo()
    order = np.lexsort((entries.col, -entries.data, entries.row))
    kept = order[np.arange(len(order)) - by_target.indptr[entries.row[order]] < neighbors]
    return sp.csr_array((entries.data[kept], (entries.row[kept], entries.col[kept])), shape=by_target.shape)
