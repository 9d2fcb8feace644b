"""The cuts of Σ_c w_c g(total_c), for an increasing concave g.

Take a line above g, and follow g itself beyond the line's knee u. That is a + h(t) for a concave h with h(0) = 0, so
h of a sum is at most the sum of h. An entry x thus counts as slope · min(x, u) + g(max(x, u)) − g(u). With u at a
fractional set's total this is the tangent, but no entry counts for more than it could ever add.
"""

from collections.abc import Callable

import numpy as np
import torch

from torchfantom.matrices.contract import Matrix
from torchfantom.runtime.meter import Meter
from torchfantom.terms.concave.columns import ColumnTotals
from torchfantom.terms.concave.lines import Line, Lines
from torchfantom.terms.contract import Cuts, Domain, Family

_BLOCK_ENTRIES = 2**22
_COST_PER_ENTRY = 200
_MOST_GROWTH = 3.0  # of a knee in one step, in units of the rate
_SUM_ROUNDING = 1e-10  # more than float64 loses in a sum of one sign


class Tangents(Family[np.ndarray]):
    """The point is each column's position among the `lines`."""

    def __init__(
        self,
        columns: Callable[[np.ndarray, np.ndarray, Meter], ColumnTotals],
        lines_for: Callable[[float], Lines],
        matrix: Matrix,
        domain: Domain,
    ) -> None:
        """`columns` gives the term over any items, from the `matrix`, and `lines_for` lines for totals of a size."""
        self.columns_of = lambda items: columns(domain.base, items, domain.meter)
        self.domain = domain
        self.relative = torch.finfo(matrix.dtype).eps + _SUM_ROUNDING  # the weights have the matrix's precision
        self.cost = _COST_PER_ENTRY * matrix.row_entries
        self.block = max(int(_BLOCK_ENTRIES / max(matrix.row_entries, 1)), 1)
        good = self.columns_of(domain.best[len(domain.base) :])
        self.weights, self.base_totals = good.weights, good.totals
        totals, peaks = good.totals + good.rows.sum(0), np.zeros(len(good.weights))
        np.maximum.at(peaks, good.rows.indices, good.rows.data)
        self.lines = lines_for(float(totals.max(initial=0)))
        self.point = self.lines.position(np.maximum(totals - peaks, good.totals))  # one entry alone needs no line
        self.part = good
        self.used = np.arange(len(totals))
        self.rest = 0.0

    def prove(self) -> Cuts:
        items, line = self.domain.items, self._line(self.point, self.base_totals)
        slopes, totals = np.empty(len(items)), self.base_totals.copy()
        for chunk in self.domain.meter.in_strides("bound", len(items), self.block):
            part = self.columns_of(items[chunk])
            slopes[chunk] = self._slopes(part, line)
            totals += np.bincount(part.rows.indices, part.rows.data, len(totals))
        everything = self._safe_sum(
            self.weights * (self.lines.function(totals * (1 + _SUM_ROUNDING)) + 2 * self.lines.noise)
        )
        offset = self._safe_sum(self.weights * _at_base(line, self.base_totals))
        doubt = self.relative * self.weights.sum() * abs(self.lines.at_zero)  # g may be negative at first
        point = Cuts.one(offset + doubt, slopes + self.relative * np.abs(slopes))
        return Cuts.join([Cuts.one(everything + doubt, np.zeros(len(items))), point])

    def focus(self, columns: np.ndarray) -> None:
        whole = self.columns_of(self.domain.items[columns])
        self.used = whole.used()
        self.part = whole.only(self.used)
        offsets = self.weights * _at_base(self._line(self.point, self.base_totals), self.base_totals)
        self.rest = offsets.sum() - offsets[self.used].sum()  # of the columns that the focus does not touch
        self.domain.meter.effort.tensors(calls=10, entries=len(self.weights), passes=6)

    def estimate(self) -> Cuts:
        part = self.part
        line = self._line(self.point[self.used], part.totals)
        return Cuts.one(self.rest + (part.weights * _at_base(line, part.totals)).sum(), self._slopes(part, line))

    def follow(self, vertex: np.ndarray, rate: float) -> float:
        """A knee moves towards its column's total, in which entries count only up to the knee."""
        part, support = self.part, vertex.nonzero()[0]
        rows = part.rows[support]
        positions = self.point[self.used]
        width = len(part.weights)
        shares, knees = np.repeat(vertex[support], np.diff(rows.indptr)), self._line(positions, part.totals).knee
        counting = np.ones(width)  # how far each column counts at all
        if part.own is not None:
            counting[part.own[support]] -= vertex[support]
        clipped = np.minimum(rows.data, (knees - part.totals)[rows.indices])
        load = counting * part.totals + np.bincount(rows.indices, shares * clipped, width)
        awake = knees > 0
        growth = np.minimum(load[awake] / knees[awake] - counting[awake], _MOST_GROWTH)
        positions[awake] = (positions[awake] + np.log1p(rate * growth)).clip(*self.lines.positions[[0, -1]])
        waking = ~awake & (np.bincount(rows.indices, shares, width) > counting + _SUM_ROUNDING)
        positions[waking] = self.lines.position(rate * np.bincount(rows.indices, shares * rows.data, width)[waking])
        self.point = self.point.copy()
        self.point[self.used] = positions
        self.domain.meter.effort.tensors(calls=12, entries=8 * rows.nnz + 20 * width + len(self.point) / 2)
        return 0.0

    def _line(self, positions: np.ndarray, base_totals: np.ndarray) -> Line:
        """A knee may always be raised, and must not lie below the base's total."""
        line = self.lines.at(positions)
        return line._replace(knee=np.maximum(line.knee, base_totals))

    def _slopes(self, part: ColumnTotals, line: Line) -> np.ndarray:
        rows, function = part.rows, self.lines.function
        column, reach = rows.indices, (line.knee - part.totals)[rows.indices]
        counted = np.minimum(rows.data, reach) * (part.weights * line.slope)[column]
        beyond = np.flatnonzero(rows.data > reach)
        column = column[beyond]
        rise = function(part.totals[column] + rows.data[beyond]) - function(line.knee)[column]
        counted[beyond] += part.weights[column] * (rise + 2 * self.lines.noise)
        slopes = np.bincount(np.repeat(np.arange(rows.shape[0]), np.diff(rows.indptr)), counted, rows.shape[0])
        self.domain.meter.effort.tensors(calls=10, entries=4 * rows.nnz + 8 * len(beyond) + 6 * len(part.weights))
        return slopes if part.own is None else slopes - (part.weights * _at_base(line, part.totals))[part.own]

    def _safe_sum(self, numbers: np.ndarray) -> float:
        return float(numbers.sum() + self.relative * np.abs(numbers).sum())


def _at_base(line: Line, base_totals: np.ndarray) -> np.ndarray:
    return line.intercept + line.slope * base_totals
