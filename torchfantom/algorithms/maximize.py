"""The default solver."""

import math
from contextlib import suppress

import numpy as np

from torchfantom.algorithms.baselines import DENSITY, GREEDY, sample
from torchfantom.algorithms.fantom import as_epsilon, guarantee, run_fantom
from torchfantom.algorithms.local_search import LocalSearch
from torchfantom.algorithms.posing import pose
from torchfantom.algorithms.selection import Selection, conclude, value_of
from torchfantom.bounds.certificate import Certificate, bound_of_base
from torchfantom.constraints.base import Constraints
from torchfantom.engine.frontier import Run
from torchfantom.engine.loop import grow
from torchfantom.engine.problem import Path, Pool, Problem
from torchfantom.inputs.scalars import as_count, as_flag, as_number
from torchfantom.inputs.types import Items
from torchfantom.objectives.base import Objective
from torchfantom.runtime.meter import OutOfTime
from torchfantom.runtime.threads import own_threads

_TURNS = 2
_LEAST_WORK, _AMPLE_WORK = 2.5e7, 2e9  # for each of the bound and the search, in each turn
_SKETCH_SAMPLE = 16


@own_threads()
def maximize(
    objective: Objective,
    constraints: Constraints = (),
    *,
    epsilon: float = 0.1,
    seed: int = 0,
    time_limit: float | None = None,
    bound: bool = True,
    candidates: Items | None = None,
    include: Items | None = None,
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
    problem = pose(objective, constraints, candidates, include, progress, time_limit)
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
                bound = bound_of_base(pool)
            meter.check()
            late = False
        found = [*self.answers, *([self.local.best] if self.local else []), *([sketch] if sketch and late else [])]
        bound = self.certificate.bound if self.certificate else bound
        return conclude(
            problem,
            self._best_of(found),
            guarantee=self.guarantee,
            upper_bound=bound if bound < math.inf else None,
            reason="stopped at the time limit" if late else None,
        )

    def _best_of(self, paths: list[Path]) -> Path:
        """Sets whose summed gains are close are told apart by their recomputed values, which are what is reported."""
        close = max(path.worth for path in paths) - 1e-3 * max(np.abs(path.gains).sum() for path in paths)
        leaders = {frozenset(path.items.tolist()): path for path in reversed(paths) if path.worth >= close}
        first, *others = reversed(leaders.values())
        return max(first, *others, key=lambda path: value_of(self.problem, path)) if others else first

    def _sketch(self) -> Path:
        """A set from tiny samples, to have something should time run out while the similarity is being built."""
        problem, meter = self.problem, self.problem.meter
        deadline = meter.deadline
        meter.deadline -= 0.7 * max(meter.seconds_left, 0)
        path = sample(problem.pool(problem.include, problem.candidates, swept=False), _SKETCH_SAMPLE, self.seed)
        meter.effort.spent, meter.deadline = 0, deadline  # so that an ample limit changes nothing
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
        # Knapsacks are where greedy choices go wrong. On large problems, effort stays a small multiple of FANTOM's.
        allowance = (
            min((3 if problem.knapsacks else 0.8) * meter.effort.spent, _AMPLE_WORK + meter.effort.spent / 8)
            + _LEAST_WORK
        )
        self.local = local = LocalSearch(pool, self.seed)
        local.offer(self.answers + self.met)
        with meter.bar("improving", None, "phases") as advance:
            for turn in range(_TURNS):
                promising = self._consult_bound(pool, local, allowance, last=turn == _TURNS - 1)
                advance(1)
                if not turn and problem.knapsacks and not self._closed(local.best.worth):
                    local.try_rules(promising, allowance)
                local.improve(promising, allowance, self._closed)
                advance(1)

    def _consult_bound(self, pool: Pool, local: LocalSearch, allowance: float, *, last: bool) -> np.ndarray:
        """Tighten the bound and try the sets that it proposes. Return a mask of the pool's promising items."""
        if not self.certify:
            return np.ones(len(pool.items), bool)
        self.certificate = certificate = self.certificate or Certificate(pool, local.best.items)
        value = self.problem.term.empty + local.best.worth
        passes = (200 if self.problem.knapsacks else 30) * len(pool.items) * self.problem.term.costs.gain
        certificate.tighten(value, max(allowance, min(passes, _AMPLE_WORK)))
        promising = certificate.promising(max(200, 4 * len(local.best.items)))
        if not certificate.closed(value):
            proposals = [
                certificate.rounded(),
                *([certificate.branch(local.best.items, value, allowance)] if last else []),
            ]
            runs = [Run(script=tuple(items.tolist())) for items in proposals if len(items)]
            local.offer(grow(pool.only(promising), runs))
        return promising

    def _closed(self, worth: float) -> bool:
        return self.certificate is not None and self.certificate.closed(self.problem.term.empty + worth)
