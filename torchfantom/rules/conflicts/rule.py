"""Two items conflict if their similarity reaches a threshold, or their distance is within one, and no set has both."""

from collections.abc import Iterator, Sequence
from functools import cached_property, partial
from typing import TYPE_CHECKING

import numpy as np
import scipy.sparse as sp
import torch

from torchfantom.kernels import compiled
from torchfantom.kernels.cliques import disjoint_cliques, grown_clique
from torchfantom.kernels.cores import Core
from torchfantom.kernels.ranking import top
from torchfantom.matrices.contract import Matrix
from torchfantom.rules.contract import LinearRows, NewRuleMoves, Rule, Start, Tracker, at_places
from torchfantom.runtime.device import CPU, upload
from torchfantom.runtime.memory import NUMPY_TYPES
from torchfantom.runtime.meter import Meter

if TYPE_CHECKING or compiled.LOADED:
    from torchfantom.rules.conflicts._kernels import ConflictMoves, ConflictTracker

_MOST_PAIRED = 2000  # items of which every pair is compared
_GRAPHED_PER_MEMBER, _MOST_GRAPHED = 40, 20_000  # more items, likewise, if sets are large
_MOST_GRAPH_ENTRIES, _DEGREE_SAMPLE = 10_000_000, 64
_PAIRED_PER_MEMBER, _LEAST_PAIRED = 30, 300  # items among which cliques are looked for
_BLOCK_ENTRIES = 2**22
_FLOPS_PER_OPERATION = 64
_BYTES_PER_ITEM = 10  # a lane's mask, and the similarities of its newest member


class Conflicts(Rule):
    argument = "data of Distinct"
    is_linear = False

    def __init__(
        self, matrix: Matrix, threshold: float, accuracy: float | None = None, calls_user: bool = False
    ) -> None:
        """With an `accuracy`, the matrix holds distances of that relative error, with their sign turned."""
        self.n = matrix.n
        self.matrix = matrix
        self.sides = [matrix] if matrix.symmetric else [matrix, matrix.transposed()]
        self.threshold = threshold
        self.accuracy = accuracy
        self.calls_user = calls_user
        self.whole_graph: sp.csr_array | None = None  # once a search has needed it
        self.name = f"Distinct({matrix.n} items, threshold={threshold:g})"
        # An entry that may be the threshold but for rounding counts as the threshold.
        precision = NUMPY_TYPES[matrix.dtype]
        with np.errstate(over="ignore"):
            as_stored = float(precision(threshold))
        if accuracy is None:
            self.cutoff = max(min(threshold, as_stored) - matrix.error, float(np.finfo(precision).tiny))
        else:
            self.cutoff = -max(threshold, as_stored) * (1 + accuracy) - matrix.error

    def between(self, items: np.ndarray, others: np.ndarray) -> np.ndarray:
        """Bool `[items, others]`: the pairs that conflict. No item does with itself. This is a host synchronisation."""
        found = np.zeros((len(items), len(others)), bool)
        for side in self.sides:
            found |= (side.among(items, others, Meter(progress=False)) >= self.cutoff).numpy(force=True)
        return found & (items[:, None] != others)

    def excluded(self, chosen: np.ndarray, others: np.ndarray) -> np.ndarray:
        """Bool `[others]`: those that conflict with any of the chosen items."""
        excluded = np.zeros(len(others), bool)
        for some in _in_blocks(chosen, len(others)):
            excluded |= self.between(some, others).any(0)
        return excluded

    def graph(self, items: np.ndarray, others: np.ndarray) -> sp.csr_array:
        """`between`, as a sparse array."""
        blocks = [sp.csr_array(self.between(some, others)) for some in _in_blocks(items, len(others))]
        return sp.vstack(blocks, format="csr") if blocks else sp.csr_array((0, len(others)), dtype=bool)

    def clique_around(self, pair: np.ndarray, items: np.ndarray, meter: Meter) -> np.ndarray:
        """Two items that conflict, and as many of `items` as can be found that do so with them and with each other."""
        near = np.concatenate([pair, items[self.between(pair, items).all(0)][:_MOST_PAIRED]])
        self._count(len(pair) * len(items) + len(near) ** 2, meter)
        return near[grown_clique(self.between(near, near), 0, np.ones(len(near), bool))]

    def violation(self, items: np.ndarray) -> str | None:
        pairs = self.graph(items, items).tocoo()
        if not pairs.nnz:
            return None
        return f"its items {items[pairs.row[0]]} and {items[pairs.col[0]]} are too similar for {self.name}"

    def only(self, items: np.ndarray, n: int) -> Rule:
        return self._over(self.matrix.submatrix(upload(items, self.matrix.device)))

    def _over(self, matrix: Matrix) -> "Conflicts":
        return Conflicts(matrix, self.threshold, self.accuracy, self.calls_user)

    def keeps_guarantee(self, include: np.ndarray) -> bool:
        """Its p is not known."""
        return False

    def track(self, start: Start, device: torch.device) -> Tracker:
        return _Excluded(self._on_host if device == CPU else self, start, device)

    def track_compiled(self, start: Start) -> "ConflictTracker | None":
        entries = [side.compiled_entries() for side in self._on_host.sides]
        if entries[0] is None or entries[-1] is None:
            return None
        return ConflictTracker(start, entries[0], None if self.matrix.symmetric else entries[-1], self.cutoff)

    def lane_bytes(self, pool: int) -> int:
        return _BYTES_PER_ITEM * pool

    def excess(self, fixed: np.ndarray, chosen: np.ndarray, items: np.ndarray, meter: Meter) -> np.ndarray:
        table = np.zeros((len(items) + 1, len(chosen) + 1))
        conflicts = self.between(chosen, items).T
        table[:-1] = (conflicts.sum(1) + self.excluded(fixed, items))[:, None]
        table[:-1, :-1] -= conflicts
        self._count((len(fixed) + len(chosen)) * len(items), meter)
        return table

    def compile_moves(self, core: Core) -> Sequence[NewRuleMoves]:
        items = core.items
        joining = items if core.goes_far else core.chosen
        if self._is_graphed(len(core.fixed) + len(core.chosen)):
            whole = self._whole_graph(core.meter)
            rows, columns = whole[joining][:, items].nonzero()
            kept_out = whole[core.fixed][:, items].sum(0) > 0
            core.meter.effort.tensors(calls=8, entries=len(rows))
        else:
            rows, columns = self.graph(joining, items).nonzero()
            kept_out = self.excluded(core.fixed, items)
            self._count((len(joining) + len(core.fixed)) * len(items), core.meter)
        if not (len(rows) or kept_out.any()):
            return ()
        pairs = np.searchsorted(items, joining)[rows], columns
        graph = sp.csr_array((np.ones(len(rows), bool), pairs), (len(items), len(items)))
        return [partial(ConflictMoves, (graph + graph.T).tocsr().sorted_indices(), kept_out)]

    def core_limit(self, size: int, *, goes_far: bool) -> int | None:
        return _MOST_PAIRED if goes_far and not self._is_graphed(size) else None

    def _is_graphed(self, size: int) -> bool:
        """Whether a search for sets of about `size` had best compare all pairs, once."""
        n = self.matrix.n
        is_few = n <= min(_MOST_PAIRED + _GRAPHED_PER_MEMBER * size, _MOST_GRAPHED)
        return is_few and n * self._mean_degree <= _MOST_GRAPH_ENTRIES

    @cached_property
    def _mean_degree(self) -> float:
        """From a sample."""
        items = np.arange(self.matrix.n)
        return float(self.between(items[:: len(items) // _DEGREE_SAMPLE + 1], items).sum(1).mean())

    def _whole_graph(self, meter: Meter) -> sp.csr_array:
        """It is kept, so it counts as no call's work. A search then gets as far with wide rows as with narrow ones."""
        if self.whole_graph is None:
            items, blocks = np.arange(self.matrix.n), []
            for some in _in_blocks(items, len(items)):
                meter.check()
                blocks.append(self.graph(some, items))
            self.whole_graph = sp.vstack(blocks, format="csr")
        return self.whole_graph

    def linear_rows(self, base: np.ndarray, items: np.ndarray, gains: np.ndarray, most: int) -> LinearRows:
        """Cliques among the items of largest gain."""
        leading = top(gains, min(max(_PAIRED_PER_MEMBER * most, _LEAST_PAIRED), _MOST_PAIRED))
        cliques = disjoint_cliques(self.between(items[leading], items[leading]))
        rows = leading[np.concatenate([leading[:0], *cliques])]
        columns = np.repeat(np.arange(len(cliques)), [len(clique) for clique in cliques])
        usage = sp.csr_array((np.ones(len(rows)), (rows, columns)), shape=(len(items), len(cliques)))
        return LinearRows(usage, np.ones(len(cliques)), np.zeros(len(cliques)))

    @cached_property
    def _on_host(self) -> "Conflicts":
        """For lanes on the CPU, which would otherwise wait for a GPU at every pick."""
        matrix = self.matrix.for_host()
        return self if matrix is self.matrix else self._over(matrix)

    def has_conflicts(self, base: np.ndarray) -> bool:
        return True

    def conflicts(self, base: np.ndarray, items: np.ndarray, meter: Meter) -> np.ndarray:
        if self._is_graphed(0):
            graph = self._whole_graph(meter)[items][:, items].toarray()
        else:
            self._count(len(items) ** 2, meter)
            graph = self.between(items, items)
        return graph & graph.T  # rounding may differ between the two

    def _count(self, pairs: int, meter: Meter) -> None:
        flops = _FLOPS_PER_OPERATION * pairs * self.matrix.cost / self.matrix.width
        meter.effort.tensors(calls=8, entries=pairs, flops=flops)


class _Excluded(Tracker):
    """The rule's data may be on another device than the lanes."""

    def __init__(self, rule: Conflicts, start: Start, device: torch.device) -> None:
        self.rule = rule
        self.sides = [side.for_steps() for side in rule.sides]
        self.items = upload(start.items, rule.matrix.device)  # [problems or 1, pool]
        self.rows = upload(start.rows, rule.matrix.device)  # [lanes]
        by_base = rule.excluded(start.base, start.items.ravel()).reshape(start.items.shape)
        self.excluded = upload(by_base[start.rows], device)  # [lanes, pool]
        self.graphs = self._conflicts(self.items) if len(self.items) > 1 else None  # [problems, pool, pool]
        super().__init__(self.excluded)

    def allows(self, lanes: torch.Tensor, places: torch.Tensor | None = None) -> torch.Tensor:
        return ~at_places(self.excluded, lanes, places)

    def add(self, lanes: torch.Tensor, places: torch.Tensor, took: torch.Tensor) -> None:
        places = places.to(self.rule.matrix.device)
        if self.graphs is None:
            conflicts = self._conflicts(self.items[:, places])[0]
        else:
            conflicts = self.graphs[self.rows[lanes.to(self.rule.matrix.device)], places]
        self.excluded[lanes] |= conflicts.to(took.device) & took[:, None]

    def _conflicts(self, items: torch.Tensor) -> torch.Tensor:
        first, *others = (side.gathered(items, self.items) >= self.rule.cutoff for side in self.sides)
        return first | others[0] if others else first


def _in_blocks(items: np.ndarray, width: int) -> Iterator[np.ndarray]:
    step = max(_BLOCK_ENTRIES // max(width, 1), 1)
    return (items[start : start + step] for start in range(0, len(items), step))
