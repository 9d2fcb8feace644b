"""Branch and bound on a small linear program."""

import heapq
import itertools
import math

import numpy as np
import scipy.sparse as sp

from torchfantom.bounds.first_order import scale_of, worth_of
from torchfantom.bounds.program import Program
from torchfantom.runtime.effort import LEAST_PROGRAM
from torchfantom.runtime.highs import Highs

_SLACK = 1e-12  # of all the magnitudes in a sum: far more than float64's rounding
_CLOSE = 1e-6  # of a set's value: a node that promises no more than so much beyond it is closed
_LEAST_URGENCY = 1e-3  # of the largest slope: what an item of no slope counts for, in choosing one to branch on
_PENALTY = 1e4  # of the largest slope, for each unit by which a row is missed


class Tree:
    """Bounds `offset + slopes · x` over the x of 0 and 1 that keep the program's limits, best node first.

    HiGHS proposes each node's multipliers, and the node's bound is worked out here.
    """

    def __init__(self, program: Program, offset: float, slopes: np.ndarray, is_integral: bool) -> None:
        self.program = program
        self.offset = offset
        self.slopes = slopes
        self.is_integral = is_integral  # whether every set's true value is a whole number
        self.scale = scale_of(slopes)
        # A row may be missed at a penalty, so that an infeasible node has multipliers too.
        misses = sp.eye_array(len(program.room), format="csc")[:, program.needs > 0]
        matrix = sp.hstack([program.matrix, misses, -sp.eye_array(len(program.room))], format="csc")
        self.costs = np.r_[slopes / self.scale, np.full(matrix.shape[1] - len(slopes), -_PENALTY)]
        upper = np.full(len(self.costs), np.inf)
        self.solver = Highs(matrix, program.room, np.zeros(len(upper)), upper, program.meter, program.needs)
        self.matrix = program.matrix.toarray()  # [rows, items]
        self.numbers = itertools.count(1)
        # A heap of each node's bound with its sign turned, its number, and the least and the most of each item.
        self.open = [(-math.inf, 0, np.zeros(len(slopes)), np.ones(len(slopes)))]
        self.closed = -math.inf  # no set outside the open nodes is worth more
        self.best = np.zeros(len(slopes))  # the best set that it has been shown or has met

    def search(self, best: np.ndarray, value: float, allowance: float) -> float:
        """Go on for about `allowance`, and return a bound. It need not be any lower than `value`."""
        meter = self.program.meter
        stop = meter.effort.spent + allowance
        self.best = best
        self._settle_for(value)
        while self.open and meter.effort.spent < stop and not meter.expired:
            key, _, lower, upper = heapq.heappop(self.open)
            if -key > self.closed:
                self._expand(-key, lower, upper)
        return max(self.closed, -self.open[0][0]) if self.open else self.closed

    def _settle_for(self, value: float) -> None:
        enough = math.nextafter(math.floor(value) + 1, value) if self.is_integral else value + _CLOSE * abs(value)
        self.closed = max(self.closed, value, enough)

    def _expand(self, inherited: float, lower: np.ndarray, upper: np.ndarray) -> None:
        room, needs = self.program.room, self.program.needs
        if not self._may_fit(lower, upper):
            return
        self.solver.confine(lower, upper)
        answer = self.solver.relax(self.costs, LEAST_PROGRAM)
        if answer is None:
            self.closed = inherited
            return
        duals, shares = self.scale * answer.multipliers, answer.values[: len(lower)]
        reduced = self.slopes - duals @ self.matrix
        bound = self.offset + worth_of(duals, room, needs) + reduced @ np.where(reduced > 0, upper, lower)
        bound += _SLACK * (abs(self.offset) + np.abs(self.slopes).sum() + np.abs(duals) @ (room + self.matrix.sum(1)))
        if bound <= self.closed:
            return
        # Going against an item's reduced cost lowers the bound by as much.
        is_settled = (lower < upper) & (bound - np.abs(reduced) <= self.closed)
        lower, upper = (np.where(is_settled, reduced > 0, side) for side in (lower, upper))
        rounded = shares.round().clip(lower, upper)
        if self._may_fit(rounded, rounded) and self.slopes @ rounded > self.slopes @ self.best:
            self.best = rounded
            self._settle_for(self.offset + self.slopes @ rounded)
        if (lower == upper).all():
            self.closed = max(self.closed, bound) if self._may_fit(lower, upper) else self.closed
            return
        urgency = np.minimum(shares, 1 - shares) * (np.abs(self.slopes) + _LEAST_URGENCY * self.scale)
        item = np.arange(len(lower)) == np.where(lower < upper, urgency, -np.inf).argmax()
        for least, most in ((lower + item, upper), (lower, upper - item)):
            heapq.heappush(self.open, (-min(float(bound), inherited), next(self.numbers), least, most))

    def _may_fit(self, lower: np.ndarray, upper: np.ndarray) -> bool:
        """No entry of the matrix is negative."""
        has_room = self.matrix @ lower <= (1 + _SLACK) * self.program.room
        return bool((has_room & (self.matrix @ upper >= (1 - _SLACK) * self.program.needs)).all())
