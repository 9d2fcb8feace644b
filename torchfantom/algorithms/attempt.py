"""One call of `maximize`: the greedy solvers, the refining, and the best of what is known when the work ends."""

import math
from contextlib import suppress

import numpy as np

from torchfantom.algorithms.baselines import DENSITY, GREEDY
from torchfantom.algorithms.fantom import guarantee, run_fantom
from torchfantom.algorithms.refining import Refiner, Settings
from torchfantom.algorithms.selection import LATE, Selection, conclude, value_of
from torchfantom.algorithms.sketch import sketch
from torchfantom.bounds.certificate import bound_of_base
from torchfantom.engine.loop import grown
from torchfantom.engine.problem import Path, Pool, Problem
from torchfantom.engine.runs import Paths, Runs
from torchfantom.runtime.meter import OutOfTime
from torchfantom.terms.driving import gains_in_order

_LARGE_P = 16  # from which FANTOM's rounds may end early
_CLOSE = 1e-3  # of the summed gains: sets this near the best are told apart by their recomputed values


class Attempt:
    """Whenever time runs out, the attributes hold what is known so far."""

    def __init__(self, problem: Problem, settings: Settings) -> None:
        self.problem = problem
        self.meter = problem.meter
        self.settings = settings
        self.answers: list[Path] = []  # of the solvers that the result must not fall below
        self.met: list[Path] = []  # other good sets
        self.guarantee: float | None = None
        self.refiner: Refiner | None = None

    def run(self, start: np.ndarray | None = None) -> Selection:
        """`start` is a feasible set that begins with `include`."""
        sketched = sketch(self.problem, self.settings) if self.meter.deadline < math.inf else None
        starts = [] if start is None else [Path(start, gains_in_order(self.problem.term, start))]
        bound, late = math.inf, True
        with suppress(OutOfTime):
            pool = self.problem.open()
            self.refiner = refiner = Refiner(pool, self.settings)
            self._run_greedy_solvers(pool, refiner)
            if pool.most:
                refiner.offer([*self.answers, *self.met])
                for path in starts:
                    refiner.offer([path, *grown(pool, Runs.of(scripts=pool.added(path)[None]))])
                refiner.run()
            elif self.settings.certifies:  # nothing can be added
                bound = bound_of_base(pool)
            self.meter.check()
            late = self.meter.hurried
        self.meter.deadline = math.inf  # what is left is brief, and must be finished
        paths = [*self._found(), *self.answers, *starts]
        if late and sketched:
            path, queries = sketched
            paths.append(path)
            self.meter.effort.queries += queries
        return self._conclude(paths, bound, late)

    def _run_greedy_solvers(self, pool: Pool, refiner: Refiner) -> None:
        """Each runs alone, as its own solver would, so that not even rounding can leave the result below one."""
        problem, settings = self.problem, self.settings
        promised = guarantee(problem, settings.epsilon, problem.p)

        def enough(paths: Paths) -> bool:
            """With a large p, FANTOM's many rounds buy only a tiny guarantee, which the bound may already exceed."""
            if problem.p < _LARGE_P or not settings.certifies or not pool.most:
                return False
            refiner.offer([*self.answers, *pool.whole(paths)])
            return promised is None or refiner.elite.best.value >= promised * refiner.first_bound()

        if problem.knapsacks:  # without one, both are FANTOM's first run
            self.answers += grown(pool, GREEDY) + grown(pool, DENSITY)
        best, met = map(pool.whole, run_fantom(pool, settings.epsilon, problem.p, settings.seed, enough))
        self.met = list({frozenset(path.items.tolist()): path for path in met}.values())
        self.answers += [*best, met[0]]
        self.meter.check()
        self.guarantee = promised

    def _found(self) -> list[Path]:
        """The search's best set in greedy order, or in that of a greedy solver that has found it."""
        if self.refiner is None:
            return []
        pool, items = self.refiner.pool, self.refiner.elite.best.items
        known = [path for path in self.answers if np.array_equal(np.sort(pool.added(path)), items)]
        return known[:1] or [self.refiner.in_greedy_order()]

    def _conclude(self, paths: list[Path], bound: float, late: bool) -> Selection:
        best, random_value = self._best_of(paths), None
        if self.refiner and (bound := min(bound, self.refiner.bound)) < math.inf:
            random_value = self.refiner.random_value(len(self.refiner.pool.added(best)))
        return conclude(
            self.problem,
            best,
            guarantee=self.guarantee,
            upper_bound=bound if bound < math.inf else None,
            random_value=random_value,
            reason=LATE if late else None,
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
