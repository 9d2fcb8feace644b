"""Moving the points of the terms' families of cuts towards the lowest bound.

Each step finds the fractional set that is best under the current cuts. Smooth terms then move their tangents towards
it, which is the method of Frank and Wolfe, and terms with kinks take a subgradient step of Polyak's length. The steps
look only at promising items, so what they see is no bound yet: the certificate proves one by a pass over all items.
"""

import math
from collections.abc import Sequence

import numpy as np

from torchfantom.bounds.polytope import Polytope, Solution
from torchfantom.kernels.ranking import top
from torchfantom.terms.contract import Cuts, Family

_PATIENCE = 8  # steps without a new low, after which the pace slows
_FIRST_PACE, _SLOWING, _SETTLED_PACE = 0.3, 0.6, 0.03  # shares of Polyak's step
_LEAST_STEPS = 5  # of a round, whatever the work
_SETTLED_STEPS = 30  # the least in all, before a stall is believed
_FIRST_STEP = 4  # the good set from which the tangents start counts for so many steps
_RECENT = 0.05  # the weight of the latest fractional set in the running mean
_PRESENT = 1e-3  # the share from which an item counts as part of the fractional set
_STEP_WORK = 4e6  # of a step, apart from its focus
_SORT_COST, _COLUMN_COST = 100, 10_000  # for each item of the focus, in finding a fractional set
_LEAST_FOCUS = 200
_FRESH_PART, _FAIR_PART = 30, 10  # of the pool: the best by reduced cost, and those that may stay in the focus


class Descent:
    def __init__(self, families: Sequence[tuple[float, Family]], polytope: Polytope, shares: np.ndarray) -> None:
        self.families, self.polytope = families, polytope  # with their weights
        self.is_smooth = all(family.smooth for _, family in families)
        self.shares = shares  # [pool], a running mean of the fractional sets
        self.focus = shares > 0  # [pool]
        cost = sum(family.cost for _, family in families) + (_SORT_COST if polytope.group is not None else _COLUMN_COST)
        self.affordable = int(_STEP_WORK / cost)  # so many items take no longer than the rest of a step
        self.pace, self.steps = _FIRST_PACE, _FIRST_STEP

    def settled(self, patience: float) -> bool:
        """Whether the steps have become too short to matter."""
        paced = self.is_smooth or self.pace < _SETTLED_PACE / patience
        return self.steps > _SETTLED_STEPS * patience and paced

    def run(
        self, solution: Solution, latest: np.ndarray, held: Sequence[Cuts], value: float, steps: int, stop: float
    ) -> None:
        """Move from `solution` towards a bound of `value`, with the other terms' cuts `held` still.

        `latest` `[pool]` has the slopes of the cuts at the families' points, which `solution` may not have used.
        It ends after so many `steps`, or when the work reaches `stop`, and leaves the families at their best points.
        """
        columns, meter = self._choose(solution, latest), self.polytope.meter
        polytope, held = self.polytope.only(columns), [cuts.only(columns) for cuts in held]
        for _, family in self.families:
            family.focus(columns)
        step_work = max(stop - meter.effort.spent, 0) / steps
        lowest = math.inf
        best_points = self._points()
        failures = 0
        for step in range(steps):
            cuts = Cuts.join([*(family.estimate().times(weight) for weight, family in self.families), *held])
            slopes = cuts.slopes.sum(0)
            vertex = polytope.vertex(slopes, step_work) if np.isfinite(slopes).all() else None
            if vertex is None:
                break
            worth = cuts.offsets.sum() + (slopes * vertex).sum()
            self.shares *= 1 - _RECENT
            self.shares[columns] += _RECENT * vertex
            if worth < lowest:
                lowest, best_points = worth, self._points()
            elif (failures := failures + 1) % _PATIENCE == 0:
                self.pace *= _SLOWING
            if worth <= value or meter.expired or (meter.effort.spent > stop and step >= _LEAST_STEPS):
                break
            self._move(vertex, worth - value)
        for (_, family), point in zip(self.families, best_points, strict=True):
            family.point = point

    def _move(self, vertex: np.ndarray, distance: float) -> None:
        self.steps += 1
        square = sum(weight * family.follow(vertex, 2 / self.steps) for weight, family in self.families)
        for _, family in self.families if square else ():
            family.step(self.pace * distance / square)

    def _points(self) -> list[object]:
        return [family.point for _, family in self.families]

    def _choose(self, solution: Solution, latest: np.ndarray) -> np.ndarray:
        """The best items by reduced cost, those in recent fractional sets, and earlier ones that are still fair."""
        count, fair = len(self.shares), np.zeros(len(self.shares), bool)
        reduced = solution.reduced if solution.duals.any() else latest  # a constant cut ranks no items
        fair[top(reduced, count // _FAIR_PART)] = True
        self.focus = (self.focus & fair) | (self.shares > _PRESENT) | self.polytope.essential
        fresh = max(2 * int(np.count_nonzero(solution.shares)), count // _FRESH_PART, _LEAST_FOCUS)
        self.focus[top(reduced, max(fresh, self.affordable))] = True
        return np.flatnonzero(self.focus)
