"""One call of `maximize`: the greedy solvers, the refining, and the best of what is known when the work ends."""

import math
from contextlib import suppress

import numpy as np

from torchfantom.algorithms.baselines import DENSITY, GREEDY, sample
from torchfantom.algorithms.fantom import guarantee, run_fantom
from torchfantom.algorithms.refining import Refiner, Settings
from torchfantom.algorithms.selection import Selection, conclude, value_of
from torchfantom.bounds.certificate import bound_of_base
from torchfantom.engine.loop import grow
from torchfantom.engine.problem import NOTHING, Path, Pool, Problem
from torchfantom.runtime.meter import OutOfTime

_LARGE_P = 16  # from which FANTOM's rounds may end early
_SKETCH_SAMPLE = 16  # items for each step
_SKETCH_SHARE = 0.3  # of the time limit, at most
_CLOSE = 1e-3  # of the summed gains: sets this near the best are told apart by their recomputed values


class Attempt:
    """Whenever time runs out, the attributes hold what is known so far."""

    def __init__(self, problem: Problem, settings: Settings) -> None:
        self.problem, self.meter, self.settings = problem, problem.meter, settings
        self.answers: list[Path] = []  # of the solvers that the result must not fall below
        self.met: list[Path] = []  # other good sets
        self.guarantee: float | None = None
        self.refiner: Refiner | None = None

    def run(self) -> Selection:
        sketch = self._sketch() if self.meter.deadline < math.inf else None
        bound, late = math.inf, True
        with suppress(OutOfTime):
            pool = self.problem.open()
            self.refiner = refiner = Refiner(pool, self.settings)
            self._run_greedy_solvers(pool, refiner)
            if pool.most:
                refiner.offer([*self.answers, *self.met])
                refiner.run()
            elif self.settings.certifies:  # nothing can be added
                bound = bound_of_base(pool)
            self.meter.check()
            late = self.meter.hurried
        self.meter.deadline = math.inf  # what is left is brief, and must be finished
        return self._conclude([*self._found(), *self.answers, *([sketch] if sketch and late else [])], bound, late)

    def _sketch(self) -> Path:
        """A set from tiny samples, to have something should time run out while the similarity is being built."""
        problem, meter, deadline = self.problem, self.meter, self.meter.deadline
        meter.deadline -= (1 - _SKETCH_SHARE) * max(meter.seconds_left, 0)
        pool = Pool(problem, problem.include, problem.candidates)
        path = sample(pool, _SKETCH_SAMPLE, self.settings.seed)
        meter.effort.spent, meter.deadline = 0, deadline  # so that an ample limit changes nothing
        return path

    def _run_greedy_solvers(self, pool: Pool, refiner: Refiner) -> None:
        """Each runs alone, as its own solver would, so that not even rounding can leave the result below one."""
        problem, settings = self.problem, self.settings
        promised = guarantee(problem, settings.epsilon, problem.p)

        def enough(paths: list[Path]) -> bool:
            """With a large p, FANTOM's many rounds buy only a tiny guarantee, which the bound may already exceed."""
            if problem.p < _LARGE_P or not settings.certifies or not pool.most:
                return False
            refiner.offer([*self.answers, *paths])
            return promised is None or refiner.elite.best.value >= promised * refiner.first_bound()

        if problem.knapsacks:  # without one, both are FANTOM's first run
            self.answers += grow(pool, [GREEDY]) + grow(pool, [DENSITY])
        best, self.met = run_fantom(pool, settings.epsilon, problem.p, settings.seed, enough)
        self.answers += [best, *self.met[:1]]
        self.meter.check()
        self.guarantee = promised

    def _found(self) -> list[Path]:
        """The search's best set in greedy order, or in that of a greedy solver that has found it."""
        if self.refiner is None:
            return []
        pool, items = self.refiner.pool, self.refiner.elite.best.items
        known = [path for path in self.answers if np.array_equal(np.sort(pool.added(path)), items)]
        unguarded = pool.changed(reserve=NOTHING)  # any part of this set can be completed by the rest
        return known[:1] or grow(unguarded.only(np.searchsorted(pool.items, items)), [GREEDY])

    def _conclude(self, paths: list[Path], bound: float, late: bool) -> Selection:
        best, chance = self._best_of(paths), None
        if self.refiner and (bound := min(bound, self.refiner.bound)) < math.inf:
            chance = self.refiner.random_value(len(self.refiner.pool.added(best)))
        return conclude(
            self.problem,
            best,
            guarantee=self.guarantee,
            upper_bound=bound if bound < math.inf else None,
            random_value=chance,
            reason="stopped at the time limit" if late else None,
        )

    def _best_of(self, paths: list[Path]) -> Path:
        """Sets whose summed gains are close are told apart by their recomputed values, which are what is reported."""
        close = max(path.worth for path in paths) - _CLOSE * max(np.abs(path.gains).sum() for path in paths)
        leaders: dict[frozenset[int], Path] = {}
        for path in paths:
            if path.worth >= close:
                leaders.setdefault(frozenset(path.items.tolist()), path)
        first, *others = leaders.values()
        return max(first, *others, key=lambda path: value_of(self.problem, path)) if others else first
