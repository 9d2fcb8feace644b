"""The lowest upper bound found so far, and what its relaxation suggests about good sets."""

import math

import numpy as np

from torchfantom.bounds.cuts import Cuts, TermCuts
from torchfantom.bounds.levels import Levels
from torchfantom.bounds.polytope import Polytope, Solution
from torchfantom.engine.problem import Path, Pool
from torchfantom.objectives.coverage import Coverage

CLOSE_ENOUGH = 1e-4  # a relative gap that is not worth more work
_STEPS = 20  # subgradient steps on the promising items, between passes over all items
_MOST_PASSES = 12
_MOST_TANGENT_PASSES = 6
_INTEGER_COLUMNS = 150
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
        self.shares = np.isin(pool.items, best.items).astype(float)  # [pool], a running mean of fractional sets
        self.proposals: list[np.ndarray] = []  # sets worth trying, which need not be feasible
        self.working = self.shares > 0  # [pool], the items that the subgradient steps look at
        self.pace = 1.0  # of Polyak's step

    def closed(self, value: float) -> bool:
        return self.bound - value <= CLOSE_ENOUGH * abs(value)

    def tighten(self, value: float, allowance: float) -> None:
        """Work on the bound, which cannot go below the feasible `value`, for about `allowance`."""
        meter = self.pool.problem.meter
        stop = meter.work + allowance
        passes = _MOST_PASSES if self.levels else _MOST_TANGENT_PASSES if any(t.moves for t in self.others) else 1
        for _ in range(passes):
            if self.levels and self.solution is not None:
                self._descend(self.solution, value)
            for term in self.others:
                term.follow(self.shares)
            terms = [term.cuts() for term in (*self.levels, *self.others)]
            if not all(len(cuts.offsets) for cuts in terms):
                return  # rounding is too large for anything to be proven
            before, self.solution = self.bound, self.polytope.solve(terms, self.solution)
            self.bound = min(self.bound, self.solution.bound)
            if not self.levels:
                self.shares = self.solution.shares
            stalled = abs(before - self.solution.bound) < CLOSE_ENOUGH * abs(value) / 4
            if (
                self.closed(value)
                or meter.work > stop
                or meter.expired
                or (stalled and (not self.levels or self.pace < 0.1))
            ):
                break
        self.proposals = [
            self.pool.items[np.argsort(-self.shares, kind="stable")[: np.count_nonzero(self.shares > 0.05)]]
        ]
        if not self.levels and not self.closed(value) and self.bound - value < _INTEGER_GAP * abs(value):
            self._branch(terms, self.solution, value)

    def promising(self, count: int) -> np.ndarray:
        """Bool `[pool]`: about `count` items that good sets are likely to draw on."""
        chosen = self.shares > 1e-3
        if self.solution is not None:
            chosen[np.argsort(-self.solution.reduced, kind="stable")[:count]] = True
        return chosen

    def _descend(self, solution: Solution, value: float) -> None:
        """Move the levels, with the other terms' cuts held still. What is learnt on these few items is no bound yet."""
        self.working = self.promising(max(4 * np.count_nonzero(solution.shares), len(self.shares) // 20, 200)) | (
            self.working & (solution.reduced > np.quantile(solution.reduced, 0.8))
        )
        columns = np.flatnonzero(self.working)
        items, polytope = self.pool.items[columns], self.polytope.only(columns)
        held = [Cuts(cuts.offsets, cuts.slopes[:, columns]) for cuts in solution.mixed[len(self.levels) :]]
        latest = solution._replace(shares=solution.shares[columns])
        lowest, best_levels, failures = math.inf, [term.levels for term in self.levels], 0
        for _ in range(_STEPS):
            latest = polytope.solve([*(term.cuts_for(items) for term in self.levels), *held], latest)
            self.shares *= 0.95
            self.shares[columns] += 0.05 * latest.shares
            if latest.bound < lowest:
                lowest, best_levels, failures = latest.bound, [term.levels for term in self.levels], 0
            elif (failures := failures + 1) % 4 == 0:
                self.pace *= 0.6
            support = latest.shares.nonzero()[0]
            square = sum(term.aim(items[support], latest.shares[support]) for term in self.levels)
            if not square or latest.bound - value <= CLOSE_ENOUGH * abs(value) / 2:
                break
            for term in self.levels:
                term.step(self.pace * (latest.bound - value) / square * 0.3)
        for term, levels in zip(self.levels, best_levels, strict=True):
            term.levels = levels

    def _branch(self, terms: list[Cuts], solution: Solution, value: float) -> None:
        """The integer program over the best items. A set with any other item is bounded by that item's reduced cost."""
        order = np.argsort(-solution.reduced, kind="stable")
        count = min(int((solution.bound + solution.reduced >= value).sum()), _INTEGER_COLUMNS)
        beyond = solution.reduced[order[count]] if count < len(order) else -math.inf
        meter = self.pool.problem.meter
        if not count or 2 * np.count_nonzero(solution.shares) > _INTEGER_COLUMNS or meter.expired:
            return
        found = self.polytope.program(terms, order[:count]).solve(meter.seconds_left)
        if found is not None:
            self.bound = min(self.bound, max(found[0], solution.bound + min(beyond, 0)))
            self.proposals.append(self.pool.items[order[:count][found[1] > 0]])
