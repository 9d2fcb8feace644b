"""One call of `maximize`: the greedy solvers, and then the bound and the search in turns."""

import math
from collections.abc import Iterator
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from torchfantom.algorithms.baselines import DENSITY, GREEDY, sample
from torchfantom.algorithms.fantom import guarantee, run_fantom
from torchfantom.algorithms.prices import try_prices
from torchfantom.algorithms.selection import Selection, conclude, value_of
from torchfantom.bounds.certificate import Certificate, bound_of_base
from torchfantom.bounds.chance import random_value
from torchfantom.engine.frontier import Run
from torchfantom.engine.loop import grow
from torchfantom.engine.problem import Path, Pool, Problem
from torchfantom.runtime.effort import Allowances, allowances
from torchfantom.runtime.meter import OutOfTime
from torchfantom.runtime.progress import status_bar
from torchfantom.search import cores
from torchfantom.search.local import LocalSearch
from torchfantom.search.polish import polish

_NEXT_TO_NOTHING = 1e-4  # of the distance from a random set to the bound
_LARGE_P = 8  # from which FANTOM's rounds may end early
_SKETCH_SAMPLE, _SKETCH_SHARE = 16, 0.3  # items for each step, and the share of the time limit
_OFFERED = 4  # of the greedy sets, to the search
_CLOSE = 1e-3  # of the summed gains: sets this near the best are told apart by their recomputed values
_FIRST_TURN, _LONGEST_TURN = 0.3, 64.0  # in default efforts
_PRICED_PER_MEMBER, _LEAST_PRICED = 12, 200  # items for the further scoring rules


class Settings(NamedTuple):
    epsilon: float
    seed: int
    certifies: bool
    effort: float
    gap: float | None


class Turns:
    """Whenever time runs out, the attributes hold what is known so far."""

    def __init__(self, problem: Problem, settings: Settings) -> None:
        self.problem, self.meter, self.settings = problem, problem.meter, settings
        self.answers: list[Path] = []  # of the solvers that the result must not fall below
        self.met: list[Path] = []  # other good sets
        self.guarantee: float | None = None
        self.pool: Pool | None = None
        self.local: LocalSearch | None = None
        self.certificate: Certificate | None = None
        self.random_value: float | None = None

    def run(self) -> Selection:
        sketch = self._sketch() if self.meter.deadline < math.inf else None
        bound, late = math.inf, True
        with suppress(OutOfTime):
            self.pool = pool = self.problem.open()
            self._run_greedy_solvers(pool)
            if pool.most:
                self._refine(pool)
            elif self.settings.certifies:  # nothing can be added
                bound = bound_of_base(pool)
            self.meter.check()
            late = self.meter.hurried
        self.meter.deadline = math.inf  # what is left is brief, and must be finished
        best = self._best_of([*self.answers, *self._found(), *([sketch] if sketch and late else [])])
        bound = self.certificate.bound if self.certificate else bound
        proven = bound < math.inf and self.pool is not None
        return conclude(
            self.problem,
            best,
            guarantee=self.guarantee,
            upper_bound=bound if proven else None,
            random_value=self._chance(self.pool, len(self.pool.added(best))) if self.pool and proven else None,
            reason="stopped at the time limit" if late else None,
        )

    def _sketch(self) -> Path:
        """A set from tiny samples, to have something should time run out while the similarity is being built."""
        problem, meter, deadline = self.problem, self.meter, self.meter.deadline
        meter.deadline -= (1 - _SKETCH_SHARE) * max(meter.seconds_left, 0)
        pool = problem.pool(problem.include, problem.candidates, swept=False)
        path = sample(pool, _SKETCH_SAMPLE, self.settings.seed)
        meter.effort.spent, meter.deadline = 0, deadline  # so that an ample limit changes nothing
        return path

    def _run_greedy_solvers(self, pool: Pool) -> None:
        """Each runs alone, as its own solver would, so that not even rounding can leave the result below one."""
        problem, settings = self.problem, self.settings
        if problem.knapsacks:  # without one, both are FANTOM's first run
            self.answers += grow(pool, [GREEDY]) + grow(pool, [DENSITY])
        best, self.met = run_fantom(pool, settings.epsilon, problem.p, settings.seed, self._fantom_may_end)
        self.answers += [best, *self.met[:1]]
        self.meter.check()
        self.guarantee = guarantee(problem, settings.epsilon, problem.p)

    def _fantom_may_end(self, paths: list[Path]) -> bool:
        """With a large p, FANTOM's many rounds buy only a tiny guarantee, which the certificate may already exceed."""
        problem, pool = self.problem, self.pool
        if pool is None or problem.p < _LARGE_P or not self.settings.certifies:
            return False
        self.answers.append(best := max([*self.answers, *paths], key=lambda path: path.worth))  # should time run out
        value = problem.term.empty + best.worth
        if self.certificate is None:
            self.certificate = Certificate(pool, best.items)
            self.certificate.tighten(value, 0.0, lambda: False)
        promised = guarantee(problem, self.settings.epsilon, problem.p)
        return promised is None or value >= promised * self.certificate.bound

    def _refine(self, pool: Pool) -> None:
        meter, effort = self.meter, self.settings.effort
        each = allowances(
            meter.effort.spent, self.problem.term.costs, len(pool.items), pool.most, self.problem.knapsacks > 0
        )
        self.local = local = LocalSearch(pool, self.settings.seed, effort)
        for path in sorted([*self.answers, *self.met], key=lambda path: -path.worth)[:_OFFERED]:
            local.elite.offer(pool.added(path))
        start, total = meter.effort.spent, effort * (each.bound + each.search)
        with (
            status_bar("improving", meter.progress, lambda: self._status(start, total)) as redraw,
            meter.showing(redraw),
        ):
            for turn, share in enumerate(_turn_shares(effort)):
                self._take_turn(pool, local, each.times(share), first=not turn)
                if self._closed() or meter.expired:
                    break
            polish(local.elite, self._hints(), each.polish * min(effort, 1), local.random)

    def _take_turn(self, pool: Pool, local: LocalSearch, each: Allowances, *, first: bool) -> None:
        if first:
            local.settle(each.settle)
        if self.settings.certifies:
            self._consult_bound(pool, local, each.bound)
        if first and self.problem.knapsacks and not self._closed():
            self._try_prices(pool, local, each.search)
        if not (self._closed() or local.converged):
            local.improve(self._hints(), each.search, self._closed)
        if self.certificate and not first and not self._closed():
            proposal = self.certificate.branch(local.elite.best.items, local.elite.best.value, each.branch)
            self._offer_in_order(pool, local, proposal)

    def _consult_bound(self, pool: Pool, local: LocalSearch, allowance: float) -> None:
        """Tighten the bound, and try the set that it proposes."""
        if self.certificate is None:
            self.certificate = Certificate(pool, np.concatenate([pool.base.items, local.elite.best.items]))
        if self.random_value is None:
            self.random_value = self._chance(pool, len(local.elite.best.items))
        self.certificate.tighten(local.elite.best.value, allowance, self._closed)
        if not self._closed():
            self._offer_in_order(pool, local, self.certificate.rounded())

    def _try_prices(self, pool: Pool, local: LocalSearch, allowance: float) -> None:
        worth = local.elite.best.value - self.problem.term.empty - pool.base.worth
        for path in sorted(try_prices(self._promising(pool, local), worth, allowance), key=lambda path: -path.worth)[
            :_OFFERED
        ]:
            local.elite.offer(pool.added(path))

    def _offer_in_order(self, pool: Pool, local: LocalSearch, items: np.ndarray) -> None:
        """Offer the search those of the items that fit, completed greedily."""
        if len(items):
            path = grow(self._promising(pool, local), [Run(script=tuple(items.tolist()))])[0]
            local.elite.offer(pool.added(path))

    def _promising(self, pool: Pool, local: LocalSearch) -> Pool:
        """The items that the bound favours, those of largest gain, and those of the best set."""
        hints, best = self._hints(), local.elite.best
        if hints is None:
            return pool
        rankings = [cores.contenders(pool, some, best.value) for some in (hints, None)]
        wanted = cores.blend(rankings, max(_PRICED_PER_MEMBER * len(best.items), _LEAST_PRICED))
        return pool.only(np.union1d(wanted, np.searchsorted(pool.items, best.items)))

    def _hints(self) -> cores.Hints | None:
        solution = self.certificate and self.certificate.solution
        if not (self.certificate and solution):
            return None
        return cores.Hints(
            solution.bound + solution.reduced, self.certificate.shares, self.certificate.polytope.prices(solution)
        )

    def _closed(self) -> bool:
        """Whether the best set is as near to the bound as was asked."""
        if self.certificate is None or self.local is None or self.random_value is None:
            return False
        bound, (items, value) = self.certificate.bound, self.local.elite.best
        if self.settings.gap is not None:
            return bound - value <= self.settings.gap * abs(value)
        # One item that a random set misses can outweigh all the others, so what those add sets a second limit.
        distance = min(bound - self.random_value, self.local.elite.stake * len(items))
        return bound - value <= _NEXT_TO_NOTHING * max(distance, 0)

    def _chance(self, pool: Pool, size: int) -> float:
        return random_value(pool, size, self.settings.seed)

    def _status(self, start: float, total: float) -> tuple[float, str]:
        meter, bound = self.meter, self.certificate.bound if self.certificate else math.inf
        share = max((meter.effort.spent - start) / max(total, 1), meter.share_of_time)
        return share, f"value={self.local.elite.best.value if self.local else math.nan:.6g}" + (
            f", bound={bound:.6g}" if bound < math.inf else ""
        )

    def _found(self) -> list[Path]:
        """The search's best set in greedy order, unless a greedy solver has found it."""
        if self.pool is None or self.local is None:
            return []
        pool, items = self.pool, self.local.elite.best.items
        if any(np.array_equal(np.sort(pool.added(path)), items) for path in self.answers):
            return []
        return grow(pool.only(np.searchsorted(pool.items, items)), [GREEDY])

    def _best_of(self, paths: list[Path]) -> Path:
        """Sets whose summed gains are close are told apart by their recomputed values, which are what is reported."""
        close = max(path.worth for path in paths) - _CLOSE * max(np.abs(path.gains).sum() for path in paths)
        leaders: dict[frozenset[int], Path] = {}
        for path in paths:
            if path.worth >= close:
                leaders.setdefault(frozenset(path.items.tolist()), path)
        first, *others = leaders.values()
        return max(first, *others, key=lambda path: value_of(self.problem, path)) if others else first


def _turn_shares(effort: float) -> Iterator[float]:
    """Turns that add up to the `effort`. The first ones are the default's, and each later one doubles the total."""
    spent, reached = 0.0, _FIRST_TURN * min(effort, 1)
    while spent < effort:
        yield reached - spent
        spent, reached = reached, min(max(2 * reached, 1), reached + _LONGEST_TURN, effort)
