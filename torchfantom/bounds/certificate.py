"""The lowest upper bound found so far, and what its relaxation suggests about good sets."""

import math

import numpy as np

from torchfantom.bounds.cuts import TermCuts
from torchfantom.bounds.descent import Descent
from torchfantom.bounds.levels import Levels
from torchfantom.bounds.polytope import Polytope, Solution, top
from torchfantom.engine.problem import Path, Pool
from torchfantom.objectives.coverage import Coverage

_CLOSE_ENOUGH = 1e-4  # a relative gap that is not worth more work
_MOST_PASSES = 8
_INTEGER_COLUMNS = 120
_INTEGER_GAP = 0.15  # beyond it the cuts are loose, not the relaxation, and an integer program would not help


class Certificate:
    """The bounds of the objective's terms add."""

    def __init__(self, pool: Pool, best: Path) -> None:
        self.pool, self.polytope = pool, Polytope(pool)
        terms = pool.problem.objective._terms()
        self.levels = [Levels(pool, weight, term, best) for weight, term in terms if isinstance(term, Coverage)]
        self.others = [TermCuts(pool, weight, term, best) for weight, term in terms if not isinstance(term, Coverage)]
        self.bound = math.inf
        self.solution: Solution | None = None  # the latest one
        self.shares = np.isin(pool.items, best.items).astype(float)  # [pool], the relaxation's fractional set
        self.descent = Descent(self.levels, self.polytope, self.shares) if self.levels else None
        self.settled = False

    def closed(self, value: float) -> bool:
        return self.bound - value <= _CLOSE_ENOUGH * abs(value)

    def tighten(self, value: float, allowance: float) -> None:
        """Work on the bound, which cannot go below the feasible `value`, for about `allowance`."""
        meter = self.pool.problem.meter
        stop = meter.work + allowance
        for _ in range(_MOST_PASSES):
            if self.settled or self.closed(value) or meter.work > stop or meter.expired:
                return
            if self.descent and self.solution:
                self.descent.run(self.solution, value, stop)
            for term in self.others:
                term.follow(self.shares)
            terms = [term.cuts() for term in self.levels] + [term.cuts() for term in self.others]
            if not all(len(cuts.offsets) for cuts in terms):  # rounding is too large for anything to be proven
                return
            before, self.solution = self.bound, self.polytope.solve(terms, self.solution)
            self.bound = min(self.bound, self.solution.bound)
            stalled = before - self.bound < _CLOSE_ENOUGH * abs(value) / 4
            if self.descent:
                self.settled = stalled and self.descent.settled
            else:
                self.shares, self.settled = self.solution.shares, stalled or not any(t.moves for t in self.others)

    def branch(self, value: float) -> np.ndarray:
        """Tighten a nearly modular problem's bound by an integer program, and return the set that it proposes.

        The program sees only the best items. A set with any other is bounded by that item's reduced cost.
        """
        solution, meter, nothing = self.solution, self.pool.problem.meter, self.pool.items[:0]
        if solution is None or self.levels or self.polytope.group is not None or meter.expired or self.closed(value):
            return nothing
        if self.bound - value > _INTEGER_GAP * abs(value) or 2 * np.count_nonzero(solution.shares) > _INTEGER_COLUMNS:
            return nothing
        order = top(solution.reduced, _INTEGER_COLUMNS + 1)
        count = int(np.clip((solution.bound + solution.reduced >= value).sum(), 1, _INTEGER_COLUMNS))
        beyond = min(solution.reduced[order[count]], 0) if count < len(order) else -math.inf
        found = self.polytope.program(solution.mixed, order[:count]).solve(meter.seconds_left)
        if found is None:
            return nothing
        self.bound = min(self.bound, max(found[0], solution.bound + beyond))
        return self.pool.items[order[:count][found[1] > 0]]

    def rounded(self) -> np.ndarray:
        """The items of the fractional set, largest share first. They need not be feasible together."""
        return self.pool.items[top(self.shares, int((self.shares > 0.05).sum()))]

    def promising(self, count: int) -> np.ndarray:
        """Bool `[pool]`: about `count` items that good sets are likely to draw on."""
        if self.solution is None:
            return np.ones(len(self.shares), bool)
        chosen = self.shares > 1e-3
        chosen[top(self.solution.reduced, count)] = True
        return chosen
