"""The default solver."""

import math
from contextlib import suppress
from typing import Any

import numpy as np

from torchfantom.algorithms.baselines import DENSITY, GREEDY, sample
from torchfantom.algorithms.fantom import as_epsilon, guarantee, run_fantom
from torchfantom.algorithms.local_search import LocalSearch
from torchfantom.algorithms.selection import Selection, conclude, value_of
from torchfantom.bounds.certificate import Certificate
from torchfantom.engine.frontier import Run
from torchfantom.engine.loop import grow
from torchfantom.engine.problem import Path, Pool, Problem
from torchfantom.inputs.scalars import as_count, as_flag, as_number
from torchfantom.objectives.base import Objective
from torchfantom.runtime.meter import OutOfTime
from torchfantom.runtime.threads import own_threads

_ROUNDS = 2
_LEAST_WORK, _AMPLE_WORK = 3e7, 3e9  # for each of the bound and the search, in each round
_SKETCH_SAMPLE = 16


@own_threads()
def maximize(
    objective: Objective,
    constraints: Any = (),
    *,
    epsilon: float = 0.1,
    seed: int = 0,
    time_limit: float | None = None,
    bound: bool = True,
    candidates: Any = None,
    include: Any = None,
    progress: bool | None = None,
) -> Selection:
    """The best set that we can find, argmax f(S) over the feasible S, with a proven `upper_bound` on that maximum.

    It runs `greedy`, `density_greedy`, `fantom` and further scoring rules, so it is never below them and keeps FANTOM's
    guarantee. Then local search and the bound take turns, until they meet or their work is used up. Work is counted,
    not timed, so results repeat.

    Args:
        objective: f, over n items.
        constraints: one constraint or several.
        epsilon: the step between FANTOM's thresholds.
        seed: of the search.
        time_limit: seconds after which the best set so far is returned. If FANTOM was cut short, `guarantee` is `None`.
        bound: whether to compute `upper_bound`. The bound also guides the search.
        candidates: the items that may be chosen, as indices or a bool mask `[n]`. All items are still represented.
        include: items that must be in the answer. They count against the limits, and need not be candidates.
        progress: whether to show progress bars. `None` shows them for long work at a terminal or in a notebook.

    >>> from torchfantom import Knapsack, Modular
    >>> maximize(Modular([3.0, 2.0, 2.0]), Knapsack([2, 1, 1], budget=2))
    Selection(2 items, value=4, at least 99.9% of optimal)
    """
    time_limit = None if time_limit is None else as_number(time_limit, "time_limit")
    problem = Problem(objective, constraints, candidates, include, progress, time_limit)
    search = Search(problem, as_epsilon(epsilon, objective.n), as_count(seed, "seed"), as_flag(bound, "bound"))
    return search.run()


class Search:
    """One call of `maximize`. Whenever time runs out, the attributes hold what is known so far."""

    def __init__(self, problem: Problem, epsilon: float, seed: int, certify: bool) -> None:
        self.problem, self.epsilon, self.seed, self.certify = problem, epsilon, seed, certify
        self.answers: list[Path] = []  # of the solvers that the result must not fall below
        self.met: list[Path] = []  # other good sets
        self.guarantee: float | None = None
        self.pool: Pool | None = None
        self.local: LocalSearch | None = None
        self.certificate: Certificate | None = None

    def run(self) -> Selection:
        problem, meter = self.problem, self.problem.meter
        sketch = self._sketch() if meter.deadline < math.inf else None
        bound, late = math.inf, True
        with suppress(OutOfTime):
            self.pool = pool = problem.open()
            self._run_greedy_solvers(pool)
            if pool.most:
                self._refine(pool)
            elif self.certify:  # nothing can be added
                bound = value_of(problem, pool.base)
            meter.check()
            late = False
        found = [*self.answers, *([self.local.best] if self.local else []), *([sketch] if sketch and late else [])]
        leaders = [path for path in found if path.worth >= max(p.worth for p in found) - self._noise(found)]
        distinct = list({frozenset(path.items.tolist()): path for path in reversed(leaders)}.values())
        best = distinct[0] if len(distinct) == 1 else max(distinct, key=lambda path: value_of(problem, path))
        bound = self.certificate.bound if self.certificate else bound
        return conclude(
            problem,
            best,
            guarantee=self.guarantee,
            upper_bound=bound if bound < math.inf else None,
            reason="stopped at the time limit" if late else None,
        )

    @staticmethod
    def _noise(paths: list[Path]) -> float:
        """Sets whose summed gains are this close are told apart by their recomputed values."""
        return 1e-3 * max(np.abs(path.gains).sum() for path in paths)

    def _sketch(self) -> Path:
        """A set from tiny samples, to have something should time run out while the similarity is being built."""
        problem = self.problem
        pool = problem.pool(problem.include, problem.candidates, swept=False)
        work, queries, deadline = problem.meter.work, problem.meter.queries, problem.meter.deadline
        problem.meter.deadline -= 0.8 * max(problem.meter.seconds_left, 0)
        path = sample(pool, _SKETCH_SAMPLE, self.seed)
        problem.meter.work, problem.meter.deadline = 0, deadline  # so that an ample limit changes nothing
        return path

    def _run_greedy_solvers(self, pool: Pool) -> None:
        """Each runs alone, as its own solver would, so that not even rounding can leave the result below one."""
        problem = self.problem
        if problem.knapsacks:  # without one, both are FANTOM's first run
            self.answers += grow(pool, [GREEDY]) + grow(pool, [DENSITY])
        best, self.met = run_fantom(pool, self.epsilon, problem.p, self.seed)
        self.answers += [best, *self.met[:1]]
        problem.meter.check()
        self.guarantee = guarantee(problem, self.epsilon, problem.p)

    def _refine(self, pool: Pool) -> None:
        problem, meter = self.problem, self.problem.meter
        # Knapsacks are where greedy choices go wrong. Effort stays a small multiple of FANTOM's on large problems.
        allowance = max(min((6 if problem.knapsacks else 1.2) * meter.work, _AMPLE_WORK + meter.work / 8), _LEAST_WORK)
        self.local = local = LocalSearch(pool, self.seed)
        local.offer(self.answers + self.met)
        empty, promising = problem.objective._empty, np.ones(len(pool.items), bool)

        def closed(worth: float) -> bool:
            return self.certificate is not None and self.certificate.closed(empty + worth)

        with meter.bar("improving", 2 * _ROUNDS, "phases") as advance:
            for first in [True] + [False] * (_ROUNDS - 1):
                if self.certify:
                    self.certificate = self.certificate or Certificate(pool, local.best)
                    self.certificate.tighten(empty + local.best.worth, allowance)
                    promising = self.certificate.promising(max(200, 4 * len(local.best.items)))
                    scripts = [tuple(items.tolist()) for items in self.certificate.proposals]
                    local.offer(grow(pool.only(promising), [Run(script=script) for script in scripts]))
                advance(1)
                if first and problem.knapsacks and not closed(local.best.worth):
                    narrow = pool.only(promising | local.tried[pool.items])
                    local.offer(grow(narrow, [Run(exponent=exponent) for exponent in (0.25, 0.5, 0.75)]))
                    local.try_prices(narrow, (local.best.worth - pool.base.worth) * 0.4 ** np.arange(8))
                    local.try_prices(narrow, local.price * 1.2 ** np.arange(-3, 4))
                local.improve(promising, allowance, closed)
                advance(1)
                if closed(local.best.worth):
                    advance(2 * first * (_ROUNDS - 1))
                    break
