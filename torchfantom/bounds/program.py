"""The linear or integer program over some of the items."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from torchfantom.bounds.first_order import FirstOrder, scale_of
from torchfantom.runtime.effort import LEAST_PROGRAM, pivot_work
from torchfantom.runtime.highs import Highs
from torchfantom.runtime.meter import Meter
from torchfantom.terms.contract import Cuts

_PIVOTS_PER_ROW = 2  # that a program usually takes
_LEAST_MIX = 1e-30  # so that a mixture exists even if HiGHS gave all of a term's cuts a multiplier of 0

Start = tuple[np.ndarray, np.ndarray]  # shares [items] and duals [rows]


class Proposal(NamedTuple):
    """A solver's answer, of which nothing is trusted."""

    mixes: list[np.ndarray]  # for each term, the weights of its cuts
    shares: np.ndarray  # [items]
    duals: np.ndarray  # [rows]


class Program:
    """The limits `needs <= shares @ usage <= room`, without the rows that no set of these items can break."""

    def __init__(self, usage: sp.csr_array, room: np.ndarray, needs: np.ndarray, meter: Meter) -> None:
        self.count = usage.shape[0]
        self.all_rows = len(room)
        self.meter = meter
        self.rows = np.flatnonzero((np.bincount(usage.indices, usage.data, len(room)) > room) | (needs > 0))
        self.needs = needs[self.rows]
        self.matrix, self.room = usage[:, self.rows].T, room[self.rows]  # [rows, items]
        pivots = _PIVOTS_PER_ROW * min(self.matrix.shape)
        self.large = pivots * pivot_work(self.matrix.shape, self.matrix.nnz) > LEAST_PROGRAM  # for the simplex method
        self._solver: Highs | FirstOrder | None = None

    def best(self, slopes: np.ndarray, allowance: float, start: Start | None = None) -> Proposal | None:
        """For one cut. Each call starts from where the last one ended; gradient steps may have another `start`."""
        if self._solver is None:
            self._solver = FirstOrder(self.matrix, self.room, self.meter, self.needs) if self.large else self._highs()
        scale = scale_of(slopes)
        if start and isinstance(self._solver, FirstOrder):
            self._solver.shares, self._solver.duals = start[0], start[1][self.rows] / scale
        answer = self._solver.relax(slopes / scale, allowance if self.large else max(allowance, LEAST_PROGRAM))
        if answer is None:
            return None
        return Proposal([], answer.values.clip(0, 1), self._duals(scale * answer.multipliers))

    def mix(self, terms: Sequence[Cuts], allowance: float, start: Start | None = None) -> Proposal | None:
        """For a sum of terms. Each that has several cuts gets a variable, which lies below them all."""
        several = [cuts for cuts in terms if len(cuts.offsets) > 1]
        if self.large or not several:
            found = self.best(last_slopes(terms), allowance, start)
            return found and found._replace(mixes=last_cuts(terms))
        scale = max(np.abs(cuts.slopes).max(initial=0) for cuts in terms) or 1.0
        direct = sum((cuts.slopes[0] for cuts in terms if len(cuts.offsets) == 1), np.zeros(self.count))
        sizes = [len(cuts.offsets) for cuts in several]
        slopes = sp.coo_array(-np.concatenate([cuts.slopes for cuts in several]) / scale)
        owners = sp.coo_array(np.repeat(np.eye(len(several)), sizes, axis=0))
        matrix = sp.block_array([[self.matrix, None], [slopes, owners]], format="csc")
        room = np.concatenate([self.room, *((cuts.offsets - cuts.offsets.min()) / scale for cuts in several)])
        free = np.full(len(several), np.inf)
        lower, upper = np.r_[np.zeros(self.count), -free], np.r_[np.ones(self.count), free]
        solver = Highs(matrix, room, lower, upper, self.meter, np.r_[self.needs, np.zeros(sum(sizes))])
        answer = solver.relax(np.r_[direct / scale, np.ones(len(several))], allowance)
        if answer is None:
            return None
        limits, *of_cuts = np.split(answer.multipliers, np.cumsum([len(self.rows), *sizes[:-1]]))
        weights = [of_cuts.pop(0) + _LEAST_MIX if len(cuts.offsets) > 1 else np.ones(1) for cuts in terms]
        mixes = [weight / weight.sum() for weight in weights]
        return Proposal(mixes, answer.values[: self.count].clip(0, 1), self._duals(scale * limits))

    def improve(self, slopes: np.ndarray, start: np.ndarray, allowance: float) -> tuple[np.ndarray, bool]:
        """As `Highs.improve`."""
        return self._highs().improve(slopes / scale_of(slopes), start, allowance)

    def _highs(self) -> Highs:
        return Highs(self.matrix, self.room, np.zeros(self.count), np.ones(self.count), self.meter, self.needs)

    def _duals(self, multipliers: np.ndarray) -> np.ndarray:
        duals = np.zeros(self.all_rows)
        duals[self.rows] = multipliers
        return duals


def last_cuts(terms: Sequence[Cuts]) -> list[np.ndarray]:
    """The mixtures that take only each term's last cut."""
    return [np.eye(len(cuts.offsets))[-1] for cuts in terms]


def last_slopes(terms: Sequence[Cuts]) -> np.ndarray:
    """`[items]`: the sum of those cuts' slopes."""
    return np.sum([cuts.slopes[-1] for cuts in terms], 0)
