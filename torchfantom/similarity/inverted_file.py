"""Approximate nearest neighbours from FAISS.

The index is an inverted file with lists of fixed length, found through a graph, so that a query's cost barely grows.
"""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
import scipy.sparse as sp
import torch

from torchfantom.matrices.dense import Dense
from torchfantom.matrices.metric import Metric
from torchfantom.runtime.device import upload
from torchfantom.runtime.meter import Meter
from torchfantom.runtime.threads import split, split_on, thread_count
from torchfantom.similarity.metrics import power_of_two

_LIST_LENGTH = 256  # items per inverted list
_PROBES = 16
_SEEN_PER_NEIGHBOR = 8  # items in the lists that a query probes, at least
_GRAPH_LINKS = 32
_TRAINING_ROUNDS = 4
_TRAINING_POINTS = 32  # for each list
_ROWS_AT_ONCE = 2048  # in one call of FAISS
_GATHERED_ENTRIES = 2**22  # of the neighbours' features, for one block of queries
_BLOCKS_PER_THREAD = 4  # between steps of the progress bar


def search_faiss(metric: Metric, items: np.ndarray, values: np.ndarray) -> None:
    """Fill `items` and `values`, both `[targets, neighbors]`, for a metric of dense features."""
    left, right = metric.left.values, metric.right.values
    stored, queries = _euclidean_form(left, right, metric.stretch)
    neighbors = items.shape[1]
    index, centres = _build(stored, neighbors)
    order = np.argsort(_nearest_lists(centres, queries), kind="stable")  # similar queries read the same lists
    step = min(max(_GATHERED_ENTRIES // (neighbors * stored.shape[1]), 1), _ROWS_AT_ONCE)

    def search(targets: np.ndarray) -> None:
        with _one_thread():
            items[targets] = index.search(queries[targets], neighbors)[1]

    def score(targets: np.ndarray) -> None:
        found = items[targets] >= 0  # −1 marks a place that found no neighbour
        items[targets] *= found
        products = left[upload(items[targets], left.device)].mul_(right[upload(targets, left.device), None]).sum(2)
        values[targets] = metric.finish(products).numpy(force=True) * found

    def complete(targets: np.ndarray) -> None:
        split(lambda start, stop: search(targets[start:stop]), len(targets), 0, step)
        split_on(left.device, lambda chunk: score(targets[chunk]), len(targets), step)

    for stride in Meter().in_strides("neighbors", len(order), step * _BLOCKS_PER_THREAD * thread_count()):
        complete(order[stride])


def _build(stored: np.ndarray, neighbors: int) -> tuple[Any, Any]:
    """The filled index, and the graph of its lists' centres."""
    import faiss
    from faiss.contrib.ivf_tools import add_preassigned

    probes = max(_PROBES, math.ceil(_SEEN_PER_NEIGHBOR * neighbors / _LIST_LENGTH))
    centres = _graph(_cluster(stored, max(len(stored) // _LIST_LENGTH, 1), probes), probes)
    index = faiss.IndexIVFFlat(centres, stored.shape[1], centres.ntotal)
    index.nprobe = probes
    lists = _nearest_lists(centres, stored)
    with _one_thread():
        for start in range(0, len(stored), _ROWS_AT_ONCE):
            add_preassigned(index, stored[start : start + _ROWS_AT_ONCE], lists[start : start + _ROWS_AT_ONCE])
    return index, centres


def _cluster(stored: np.ndarray, count: int, probes: int) -> np.ndarray:
    """`[count, features]` centres, by k-means on a seeded sample. FAISS's own would hold up Ctrl-C for seconds."""
    size = min(_TRAINING_POINTS * count, len(stored))
    sample = stored[np.random.default_rng(0).choice(len(stored), size, replace=False)]
    centres = sample[:count]
    for _ in range(_TRAINING_ROUNDS):
        lists = _nearest_lists(_graph(centres, probes), sample)
        members = sp.csr_array((np.ones(size, np.float32), (lists, np.arange(size))), shape=(count, size))
        sizes = members.sum(1)[:, None]
        centres = np.where(sizes > 0, members @ sample / np.maximum(sizes, 1), centres)
    return centres


def _graph(centres: np.ndarray, probes: int) -> Any:
    import faiss

    graph = faiss.IndexHNSWFlat(centres.shape[1], _GRAPH_LINKS)
    graph.hnsw.efSearch = 2 * probes
    with _one_thread():  # also because the graph depends on the order of insertion
        for start in range(0, len(centres), _ROWS_AT_ONCE):
            graph.add(centres[start : start + _ROWS_AT_ONCE])
    return graph


def _nearest_lists(centres: Any, rows: np.ndarray) -> np.ndarray:
    lists = np.empty(len(rows), np.int64)

    def assign(start: int, stop: int) -> None:
        with _one_thread():
            lists[start:stop] = centres.assign(rows[start:stop], 1)[:, 0]

    split(assign, len(rows), 0, _ROWS_AT_ONCE)
    return lists


@contextmanager
def _one_thread() -> Iterator[None]:
    """Keep FAISS from starting OpenMP's threads. The setting belongs to the calling thread."""
    import faiss

    before = faiss.omp_get_max_threads()
    faiss.omp_set_num_threads(1)
    try:
        yield
    finally:
        faiss.omp_set_num_threads(before)


def _euclidean_form(left: torch.Tensor, right: torch.Tensor, stretch: float) -> tuple[np.ndarray, np.ndarray]:
    """Points and queries within the range of float32, whose nearest pairs are the metric's most similar."""
    if stretch:
        left, right = left[:, :-2] / stretch, right[:, :-2]
    else:  # one more coordinate gives all points the same norm, and distance then ranks as the inner product does
        squares = torch.linalg.vector_norm(left, dim=1, keepdim=True).square()
        left, right = torch.cat([left, (squares.max() - squares).sqrt()], 1), torch.nn.functional.pad(right, (0, 1))
    if left.dtype == torch.float64:
        scale = power_of_two(Dense(left).peak())
        left, right = left / scale, right / (scale if stretch else power_of_two(Dense(right).peak()))
    return left.float().contiguous().numpy(force=True), right.float().contiguous().numpy(force=True)
