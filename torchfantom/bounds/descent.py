"""Subgradient descent on the levels of facility location.

It works on a few promising items, with the other terms' cuts held still, so what it sees is no bound yet: the
certificate proves one afterwards, by a pass over all items.
"""

import math

import numpy as np

from torchfantom.bounds.cuts import Cuts
from torchfantom.bounds.levels import Levels
from torchfantom.bounds.polytope import Polytope, Solution, top

_STEPS = 20
_PATIENCE = 4  # steps without a new low, after which the pace slows
_REFRESH = 7  # steps between exact solutions
_SETTLED = 0.03


class Descent:
    def __init__(self, levels: list[Levels], polytope: Polytope, shares: np.ndarray) -> None:
        self.levels, self.polytope = levels, polytope
        self.shares = shares  # [pool], a running mean of the fractional sets
        self.working = shares > 0  # [pool]
        self.pace = 0.3  # of Polyak's step

    @property
    def settled(self) -> bool:
        return self.pace < _SETTLED

    def run(self, solution: Solution, value: float, stop: float) -> None:
        """Move the levels from the full `solution` towards a bound of `value`, until the work reaches `stop`."""
        columns = self._choose(solution)
        items, polytope = self.levels[0].pool.items[columns], self.polytope.only(columns)
        held = [Cuts(cuts.offsets, cuts.slopes[:, columns]) for cuts in solution.mixed[len(self.levels) :]]
        lowest, best, failures = math.inf, [term.levels for term in self.levels], 0
        latest = solution._replace(shares=solution.shares[columns])
        for step in range(_STEPS):
            cuts = [*(term.cuts_for(items) for term in self.levels), *held]
            worth, shares = polytope.estimate(cuts, latest)
            if polytope.group is None and (worth <= value or step % _REFRESH == _REFRESH - 1):  # stale multipliers
                latest = polytope.solve(cuts, latest)
                worth, shares = latest.bound, latest.shares
            latest = latest._replace(shares=shares)
            self.shares *= 0.95
            self.shares[columns] += 0.05 * shares
            if worth < lowest:
                lowest, best, failures = worth, [term.levels for term in self.levels], 0
            elif (failures := failures + 1) % _PATIENCE == 0:
                self.pace *= 0.6
            if worth <= value or (polytope.meter.work > stop and step > _PATIENCE):
                break
            support = shares.nonzero()[0]
            if not (square := sum(term.aim(items[support], shares[support]) for term in self.levels)):
                break
            for term in self.levels:
                term.step(self.pace * (worth - value) / square)
        for term, levels in zip(self.levels, best, strict=True):
            term.levels = levels

    def _choose(self, solution: Solution) -> np.ndarray:
        """The best items by reduced cost, those in recent fractional sets, and earlier ones that are still fair."""
        count, fair = len(self.shares), np.zeros(len(self.shares), bool)
        fair[top(solution.reduced, count // 5)] = True
        self.working = (self.working & fair) | (self.shares > 1e-3)
        self.working[top(solution.reduced, max(2 * int(np.count_nonzero(solution.shares)), count // 20, 200))] = True
        return np.flatnonzero(self.working)
