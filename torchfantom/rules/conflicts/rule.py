"""The rule that keeps similar items apart. Two items clash if their similarity reaches the threshold."""

from collections.abc import Iterator

import numpy as np
import scipy.sparse as sp
import torch

from torchfantom.matrices.computed import Computed
from torchfantom.matrices.contract import Matrix
from torchfantom.rules.kinds import Rule
from torchfantom.runtime.device import upload
from torchfantom.runtime.meter import Meter

MOST_PAIRED = 2000  # items of which every pair is compared
_BLOCK_ENTRIES = 2**22


class Apart(Rule):
    argument = "data of Distinct"

    def __init__(self, matrix: Matrix, threshold: float) -> None:
        self.n, self.matrix, self.threshold = matrix.n, matrix, threshold
        self.name = f"Distinct({matrix.n} items, threshold={threshold:g})"
        # A similarity that may be the threshold but for rounding counts as the threshold.
        as_stored = float(torch.tensor(threshold, dtype=matrix.dtype))
        self.cutoff = max(min(threshold, as_stored) - matrix.error, torch.finfo(torch.float64).tiny)
        if isinstance(matrix, Computed):
            matrix.twins = None  # the cutoff has room for their rounding

    def allows(self, chosen: torch.Tensor) -> torch.Tensor:
        sets = chosen.numpy(force=True)
        return upload(np.array([~self.excludes(row.nonzero()[0]) for row in sets]).reshape(sets.shape), chosen.device)

    def violation(self, items: np.ndarray, n: int, device: torch.device) -> str | None:
        pairs = self.graph(items, items).tocoo()
        if not pairs.nnz:
            return None
        return f"its items {items[pairs.row[0]]} and {items[pairs.col[0]]} are too similar for {self.name}"

    def only(self, items: np.ndarray, n: int) -> Rule:
        return Apart(self.matrix.submatrix(upload(items, self.matrix.device)), self.threshold)

    def clashes(self, items: np.ndarray, others: np.ndarray | None = None) -> np.ndarray:
        """Bool `[items, others]`, by default for all others. No item clashes with itself."""
        found = self._reaches(self.matrix, items, others)
        if not self.matrix.symmetric:
            found |= self._reaches(self.matrix.transposed(), items, others)
        if others is not None:
            return found & (items[:, None] != others)
        found[np.arange(len(items)), items] = False
        return found

    def excludes(self, chosen: np.ndarray, others: np.ndarray | None = None) -> np.ndarray:
        """Bool `[others]`: those that clash with any of the chosen items."""
        excluded = np.zeros(self.matrix.n if others is None else len(others), bool)
        for some in _in_blocks(chosen, len(excluded)):
            excluded |= self.clashes(some, others).any(0)
        return excluded

    def graph(self, items: np.ndarray, others: np.ndarray) -> sp.csr_array:
        """`clashes`, as a sparse array."""
        blocks = [sp.csr_array(self.clashes(some, others)) for some in _in_blocks(items, len(others))]
        return sp.vstack(blocks, format="csr") if blocks else sp.csr_array((0, len(others)), dtype=bool)

    def cliques(self, items: np.ndarray) -> list[np.ndarray]:
        """Disjoint groups of positions in `items`, within which all pairs clash. Earlier items are grouped first."""
        clashes, free = self.clashes(items, items), np.ones(len(items), bool)
        found = []
        for first in np.flatnonzero(clashes.any(1)).tolist():
            if free[first] and len(clique := _grown(clashes, first, free)) > 1:
                free[clique] = False
                found.append(clique)
        return found

    def clique_around(self, pair: np.ndarray, items: np.ndarray) -> np.ndarray:
        """Two items that clash, and as many of `items` as can be found that clash with them and with each other."""
        near = np.concatenate([pair, items[self.clashes(pair, items).all(0)][:MOST_PAIRED]])
        return near[_grown(self.clashes(near, near), 0, np.ones(len(near), bool))]

    def _reaches(self, matrix: Matrix, items: np.ndarray, others: np.ndarray | None) -> np.ndarray:
        if others is None:
            similarities = matrix.rows(upload(items, matrix.device))
        else:
            similarities = matrix.among(items, others, Meter(progress=False))
        return (similarities >= self.cutoff).numpy(force=True)  # a host synchronisation


def _grown(clashes: np.ndarray, first: int, free: np.ndarray) -> np.ndarray:
    """A clique that starts with `first`, and takes each free position that clashes with all before it."""
    clique, fitting = [first], clashes[first] & free
    while fitting.any():
        clique.append(int(fitting.argmax()))
        fitting &= clashes[clique[-1]]
    return np.array(clique)


def _in_blocks(items: np.ndarray, width: int) -> Iterator[np.ndarray]:
    step = max(_BLOCK_ENTRIES // max(width, 1), 1)
    return (items[start : start + step] for start in range(0, len(items), step))
