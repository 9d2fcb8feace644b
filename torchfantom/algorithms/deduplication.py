"""Near-copies, found exactly: cheap ceilings rule out most pairs, and float64 decides the rest."""

from typing import Any

import numpy as np
import torch

from torchfantom.constraints.distinct import as_threshold
from torchfantom.inputs.arrays import as_dense
from torchfantom.inputs.types import ArrayLike
from torchfantom.matrices.computed import Computed
from torchfantom.matrices.effort import warn_if_long
from torchfantom.matrices.metric import Metric
from torchfantom.runtime.device import CPU, download, upload
from torchfantom.runtime.memory import NUMPY_TYPES
from torchfantom.runtime.meter import Meter
from torchfantom.runtime.threads import own_threads, split_on
from torchfantom.similarity.shortening import shortened
from torchfantom.similarity.source import Source

_BLOCK_ROWS = {"cpu": 512, "cuda": 2048}  # that are decided together
_TILE_ROWS = {"cpu": 256, "cuda": 2**14}  # that are compared with a block at once
_USELESS, _FEW_ROWS = 0.7, 2048  # a screen is given up once it lets this share of the rows through, unless few


@own_threads
def deduplicate(
    data: ArrayLike, threshold: float = 0.95, *, metric: str = "cosine", scores: ArrayLike | None = None
) -> Any:
    """For each row, the row that is kept in its place: itself, or else the most similar of those kept before it.

    It goes through the rows by falling score, or in order. A row is kept, unless a kept row has a similarity of
    `threshold` or more to it. The answer is exact, and needs no n × n matrix.

    Args:
        data, threshold, metric: as for `Distinct`.
        scores: `[n]`, higher for the rows that you would rather keep.

    Returns:
        int64 `[n]`. It is a NumPy array, unless `data` is a tensor.

    >>> deduplicate([[1.0, 0.0], [0.0, 1.0], [1.0, 0.1]], scores=[1, 2, 3]).tolist()
    [2, 1, 2]
    """
    source = Source(data, metric, None, None, None, signed=metric == "precomputed")
    sweep = _Sweep(source, as_threshold(threshold, metric), _order(scores, source.n))
    keeper = np.empty(source.n, np.int64)
    keeper[sweep.order] = sweep.order[sweep.run()]
    return torch.from_numpy(keeper).to(data.device) if isinstance(data, torch.Tensor) else keeper


def _order(scores: ArrayLike | None, n: int) -> np.ndarray:
    if scores is None:
        return np.arange(n)
    given = download(as_dense(scores, "scores", ("items",), CPU))
    if len(given) != n:
        raise ValueError(f"scores has length {len(given)}, but data has {n} rows. Pass one score for each.")
    return np.argsort(-given, kind="stable")


class _Sweep:
    """Decides a block of rows, and compares those that it keeps with all later ones. A row is known by its turn."""

    def __init__(self, source: Source, threshold: float, order: np.ndarray) -> None:
        self.source = source
        matrix = source.square("deduplicate")
        # Ever closer ceilings on the similarities, each for the rows that the one before has let through.
        metrics = [shortened(matrix.metric), matrix.metric] if isinstance(matrix, Computed) else []
        self.screens = [metric for metric in metrics if metric]
        self.order = order
        self.keeper = np.arange(source.n)
        if source.metric == "precomputed":  # where the threshold itself may have been rounded down
            threshold = min(threshold, float(NUMPY_TYPES[source.dtype](threshold)))
        else:
            warn_if_long(source.n**2 / 2, source.data, "deduplicate", "Call it on each cluster of the rows instead.")
        self.threshold = threshold
        self.best = np.full(source.n, threshold)  # the similarity to the keeper, if that is another row

    def run(self) -> np.ndarray:
        turns = np.arange(self.source.n)
        pending = turns
        with Meter().bar("deduplicating", len(turns) ** 2 // 2, "pairs") as advance:
            while len(block := pending[self.keeper[pending] == pending][: _BLOCK_ROWS[self.source.device.type]]):
                kept = self._kept_among(block)
                later = turns[block[0] :]
                self._match(np.delete(later, kept - block[0]), kept)
                rest = turns[block[-1] + 1 :]
                advance((len(pending) ** 2 - len(rest) ** 2) // 2)
                pending = rest
        return self.keeper

    def _kept_among(self, block: np.ndarray) -> np.ndarray:
        """Of rows that are like no kept one so far."""
        suspects = self._screened(block, None)
        if not len(suspects):
            return block
        similarities, error = self.source.precisely(self.order[suspects], self.order[suspects])
        is_copy = np.triu((similarities >= self.threshold - error).numpy(force=True), 1)
        is_kept = np.ones(len(suspects), bool)
        for row in np.flatnonzero(is_copy.any(1)):
            if is_kept[row]:
                is_kept &= ~is_copy[row]
        return np.setdiff1d(block, suspects[~is_kept])

    def _match(self, rows: np.ndarray, kept: np.ndarray) -> None:
        """Give each row the most similar of the kept ones before it, if that beats the threshold and its keeper."""
        device = self.source.device
        rows = self._screened(rows, kept)

        def look(some: slice) -> None:
            own = rows[some]
            similarities, error = self.source.precisely(self.order[own], self.order[kept])
            if own[0] < kept[-1]:
                similarities.masked_fill_(upload(own, device)[:, None] < upload(kept, device), -torch.inf)
            peaks, places = (part.numpy(force=True) for part in similarities.max(1))
            is_better = np.where(
                self.keeper[own] == own, peaks >= self.threshold - error, peaks > self.best[own] + error
            )
            self.keeper[own[is_better]] = kept[places[is_better]]
            self.best[own[is_better]] = peaks[is_better]

        split_on(device, look, len(rows), _TILE_ROWS[device.type])

    def _screened(self, rows: np.ndarray, others: np.ndarray | None) -> np.ndarray:
        """Those whose similarity to one of the others, or else to each other, may reach their best so far."""
        for metric in self.screens:
            if not len(rows):
                break
            passes = self._ceilings(metric, rows, others) >= self.best[rows]
            if metric is not self.screens[-1] and passes.sum() > max(_USELESS * len(rows), _FEW_ROWS):
                self.screens = self.screens[1:]
            rows = rows[passes]
        return rows

    def _ceilings(self, metric: Metric, rows: np.ndarray, others: np.ndarray | None) -> np.ndarray:
        device = self.source.device
        items = upload(self.order[rows], device)
        metric = metric.only(None, items if others is None else upload(self.order[others], device))
        peaks = metric.left.values.new_empty(len(items))

        def scan(some: slice) -> None:
            products = metric.products(items[some], peaks.new_empty(len(items[some]), metric.right.n))
            if others is None:
                products.diagonal(some.start).fill_(-torch.inf)
            peaks[some] = products.amax(1)

        split_on(device, scan, len(items), _TILE_ROWS[device.type])
        return download(metric.finish(peaks)) + 2 * metric.error
