"""The lowest upper bound found so far, and what its relaxation suggests about good sets."""

import math
from collections.abc import Callable

import numpy as np

from torchfantom.bounds.descent import Descent
from torchfantom.bounds.polytope import Polytope, Solution
from torchfantom.engine.problem import Pool
from torchfantom.engine.ranking import top
from torchfantom.runtime.effort import SECOND
from torchfantom.terms.contract import Cuts, Ground, Relaxation
from torchfantom.terms.general_cuts import general_cuts

_CLOSE_ENOUGH = 1e-4  # a relative gap that is not worth more work
_MOST_PASSES = 8
_STEPS = 20
_INTEGER_COLUMNS = 120
_INTEGER_GAP = 0.15  # beyond it the cuts are loose, not the relaxation, and an integer program would not help


class Certificate:
    """The bounds of the objective's terms add."""

    def __init__(self, pool: Pool, best: np.ndarray) -> None:
        self.pool, self.polytope, self.meter = pool, Polytope(pool), pool.problem.meter
        ground = Ground(pool.base.items, pool.items, pool.most, best, self.meter)
        self.relaxations = [(weight, part.relax(ground)) for weight, part in pool.problem.term.parts()]
        self.bound = math.inf
        self.solution: Solution | None = None  # the latest one
        self.shares = np.isin(pool.items, best).astype(float)  # [pool], the relaxation's fractional set
        families = [(weight, family) for weight, (_, family) in self.relaxations if family]
        self.descent = Descent(families, self.polytope, self.shares) if families else None
        self.settled = False

    def tighten(self, value: float, allowance: float, closed: Callable[[], bool]) -> None:
        """Work on the bound, which cannot go below the feasible `value`, for about `allowance`."""
        meter = self.meter
        stop = meter.effort.spent + allowance
        for _ in range(_MOST_PASSES):
            if self.settled or closed() or (self.solution and meter.effort.spent > stop) or meter.expired:
                return
            if self.descent and self.solution:
                pairs = zip(self.solution.mixed, self.relaxations, strict=True)
                held = [cut for cut, (_, relaxation) in pairs if relaxation.family is None]
                self.descent.run(self.solution, held, value, _STEPS, stop)
            terms = [_usable(relaxation).times(weight) for weight, relaxation in self.relaxations]
            if not all(len(cuts.offsets) for cuts in terms):  # rounding is too large for anything to be proven
                return
            before, self.solution = self.bound, self.polytope.solve(terms, self.solution, max(allowance, SECOND / 2))
            self.bound = min(self.bound, self.solution.bound)
            stalled = before - self.bound < _CLOSE_ENOUGH * abs(value) / 4
            if self.descent:
                self.settled = stalled and self.descent.settled
            else:
                self.shares, self.settled = self.solution.shares, True

    def branch(self, best: np.ndarray, value: float, allowance: float) -> np.ndarray:
        """Tighten a nearly modular problem's bound by an integer program, and return the set that it proposes.

        The program sees only the best items. A set with any other is bounded by that item's reduced cost.
        """
        solution, nothing = self.solution, self.pool.items[:0]
        if solution is None or self.polytope.group is not None or self.meter.expired:
            return nothing
        if any(relaxation.fixed is None for _, relaxation in self.relaxations):
            return nothing
        if self.bound - value > _INTEGER_GAP * abs(value) or 2 * np.count_nonzero(solution.shares) > _INTEGER_COLUMNS:
            return nothing
        order = top(solution.reduced, _INTEGER_COLUMNS + 1)
        count = int(np.clip((solution.bound + solution.reduced >= value).sum(), 1, _INTEGER_COLUMNS))
        beyond = min(solution.reduced[order[count]], 0) if count < len(order) else -math.inf
        columns, cuts = order[:count], Cuts.join(solution.mixed)
        start = np.isin(self.pool.items[columns], best).astype(float)
        found = self.polytope.program(columns).branch(cuts.slopes[:, columns].sum(0), start, allowance)
        if found is None:
            return nothing
        self.bound = min(self.bound, max(cuts.offsets.sum() + found[0], solution.bound + beyond))
        return self.pool.items[columns[found[1] > 0]]

    def rounded(self) -> np.ndarray:
        """The items of the fractional set, largest share first. They need not be feasible together."""
        return self.pool.items[top(self.shares, int((self.shares > 0.05).sum()))]


def _usable(relaxation: Relaxation) -> Cuts:
    """A term's proven cuts, the family's last, without those that rounding has made infinite."""
    proven = None if relaxation.family is None else relaxation.family.prove()
    cuts = Cuts.join([cuts for cuts in (relaxation.fixed, proven) if cuts is not None])
    finite = np.isfinite(cuts.offsets) & np.isfinite(cuts.slopes).all(1)
    return Cuts(cuts.offsets[finite], cuts.slopes[finite])


def bound_of_base(pool: Pool) -> float:
    """The value of the pool's base, raised by the worst error that computing it can have."""
    term, base = pool.problem.term, pool.base.items
    if not len(base):
        return term.empty
    ground = Ground(base, pool.items, pool.most, base, pool.problem.meter)
    return float(sum(weight * general_cuts(part, ground).offsets[0] for weight, part in term.parts()))
