"""What `maximize` does after the greedy solvers: the bound and the search take turns, and each guides the other."""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from torchfantom.algorithms.prices import try_prices
from torchfantom.bounds.certificate import Certificate
from torchfantom.bounds.random_value import random_value
from torchfantom.engine.loop import grown
from torchfantom.engine.problem import Path, Pool
from torchfantom.engine.runs import Runs
from torchfantom.kernels.ranking import top
from torchfantom.rules.contract import NOTHING
from torchfantom.runtime.effort import CUT_BUILDING, Allowances, allowances, greedy_work
from torchfantom.runtime.progress import status_bar
from torchfantom.search import cores
from torchfantom.search.elite import Elite
from torchfantom.search.local import LocalSearch
from torchfantom.search.polish import polish
from torchfantom.search.restarts import restart

_NEXT_TO_NOTHING = 1e-4  # of the distance from a random set to the bound
_NARROW_GAP, _WIDE_GAP = 2e-3, 2e-2  # of what the best set's items add to it
_LITTLE_PATIENCE = 0.25  # of the search at the default effort, once the gap is narrow
_WITHIN_RELAXATION = 0.6  # of the search after the first two turns
_RESTARTING = 0.4  # of the search, at most, once it has had too few sweeps
_OFFERED = 4  # of a batch of greedy sets, to the search
_FIRST_TURN, _LONGEST_TURN = 0.3, 64.0  # in default efforts
_REBUILT_AT = (4.0, 32.0)  # the efforts at which the cuts are built anew, around a better set and with more work
_MOST_ROUNDED = 500  # items of a set: the engine adds them one by one, which would take longer than it is worth
_PRICED_PER_MEMBER, _LEAST_PRICED = 12, 200  # items for the further scoring rules
_MOST_ROUNDS, _RUNS_PER_ROUND = 8, 4  # of FANTOM that count, and the greedy runs that its thresholds are worth


class Settings(NamedTuple):
    epsilon: float
    seed: int
    certifies: bool
    effort: float
    gap: float | None


class Refiner:
    """Whenever time runs out, the attributes hold what is known so far."""

    def __init__(self, pool: Pool, settings: Settings) -> None:
        self.pool = pool
        self.meter = pool.problem.meter
        self.settings = settings
        self.elite = Elite(pool)
        self.search = LocalSearch(self.elite, settings.seed)
        self.certificate: Certificate | None = None
        self.random_values: dict[int, float] = {}  # by size

    @property
    def bound(self) -> float:
        return math.inf if self.certificate is None else self.certificate.bound

    def offer(self, paths: Sequence[Path]) -> None:
        for path in sorted(paths, key=lambda path: -path.worth)[:_OFFERED]:
            self.elite.offer(self.pool.added(path))

    def in_greedy_order(self) -> Path:
        """The best set."""
        unguarded = self.pool.changed(reserve=NOTHING)  # any part of the set can be completed by the rest
        return grown(unguarded.only(np.searchsorted(self.pool.items, self.elite.best.items)), Runs.of())[0]

    def first_bound(self) -> float:
        """The bound, if need be from the cuts as they are first built."""
        if self.certificate is None:
            self._build_cuts(1.0)
        return self.bound

    def random_value(self, size: int) -> float:
        if size not in self.random_values:
            self.random_values[size] = random_value(self.pool, size, self.settings.seed)
        return self.random_values[size]

    def run(self) -> None:
        """A larger effort takes the same turns as the default one, and then more."""
        meter, each = self.meter, self._allowances()
        start = meter.effort.spent
        total = self.settings.effort * (each.bound + each.search)
        with (
            status_bar("improving", meter.progress, lambda: self._status(start, total)) as redraw,
            meter.showing(redraw),
        ):
            self.search.settle(each.descent * min(self.settings.effort, 1))
            for before, reached in _turns(self.settings.effort):
                self._take_turn(each.times(reached - before), before, reached)
                is_default = reached == min(self.settings.effort, 1)
                if is_default and each.persistence and self._has_more_to_find():
                    self._search(reached * each.persistence, 1.0, _WITHIN_RELAXATION)
                    each = each._replace(search=each.search + each.persistence)
                done = self._closed() or meter.expired
                if done or before:
                    polish(self.elite, self._hints(), each.descent * min(reached / _FIRST_TURN, 1), self.search.random)
                if done:
                    break

    def run_roughly(self) -> None:
        """One turn, at the default effort or less, and no last descent: for a problem that stands in for another."""
        each, effort = self._allowances(), self.settings.effort
        self.search.settle(each.descent * effort)
        self._take_turn(each.times(effort), 0.0, effort)

    def _allowances(self) -> Allowances:
        problem, pool = self.pool.problem, len(self.pool.items)
        runs = (min(problem.p, _MOST_ROUNDS) + 1) * (_RUNS_PER_ROUND if problem.knapsacks else 1)
        work = runs * greedy_work(problem.term.costs, pool, len(self.elite.best.items))
        return allowances(work, problem.term.costs, pool, knapsacks=problem.knapsacks > 0)

    def _take_turn(self, each: Allowances, before: float, reached: float) -> None:
        """The turn that takes the effort from `before` to `reached`."""
        elite, patience = self.elite, max(reached, 1)
        if self.settings.certifies and (self.certificate is None or any(before < at <= reached for at in _REBUILT_AT)):
            self._build_cuts(patience)
        if self.certificate:
            self.certificate.tighten(elite.best.value, each.bound, patience, _WIDE_GAP * self.elite.scale, self._closed)
            if len(elite.best.items) <= _MOST_ROUNDED:
                self._offer_in_order(self.certificate.rounded())
        if not before and self.pool.problem.knapsacks and not self._closed():
            worth = elite.best.value - self.pool.problem.term.empty - self.pool.base.worth
            self.offer(try_prices(self._promising(), worth, each.search))
        if self.certificate and before and not self._closed():
            self._offer_in_order(self.certificate.branch(elite.best.items, elite.best.value, each.branch))
        narrow = reached <= 1 and self._is_narrow()
        self._search(each.search, _LITTLE_PATIENCE if narrow else patience, _WITHIN_RELAXATION if reached > 1 else 0)

    def _search(self, allowance: float, patience: float, within: float) -> None:
        """The share `within` of the work goes to the items of the relaxation's fractional set alone."""
        stop = self.meter.effort.spent + allowance

        def left() -> float:
            return stop - self.meter.effort.spent

        if self.search.is_starved and not self._closed() and (hints := self._hints()):
            restart(self.elite, hints, _RESTARTING * allowance, self.search.random)
        if within and not self._closed() and (hints := self._hints()):
            self.search.improve_within(hints, within * left(), self._closed)
        if not self._closed():
            self.search.improve(self._hints(), left(), patience, self._closed)

    def _has_more_to_find(self) -> bool:
        """Only a bound can say so."""
        return self.certificate is not None and not self._is_narrow() and self.search.is_unsettled()

    def _is_narrow(self) -> bool:
        return self.bound - self.elite.best.value <= _NARROW_GAP * self.elite.scale

    def _build_cuts(self, effort: float) -> None:
        best = np.concatenate([self.pool.base.items, self.elite.best.items])
        self.certificate = Certificate(self.pool, best, CUT_BUILDING * effort, self.bound)

    def _offer_in_order(self, items: np.ndarray) -> None:
        """Offer the search those of the items that fit, completed greedily."""
        if len(items) and not self._closed():
            whole = np.concatenate([self.pool.base.items, items])
            if self.pool.is_short and not self.pool.problem.system.violation(whole):
                self.elite.offer(items)  # a lane's reserve might refuse some
            self.offer(grown(self._promising(items), Runs.of(scripts=items[None])))

    def _promising(self, also: np.ndarray = NOTHING) -> Pool:
        """The items that the bound favours or that gain most, the best set's and the reserve's, and `also` these."""
        pool = self.pool
        hints = self._hints()
        best = self.elite.best
        if hints is None:
            return pool
        count = max(_PRICED_PER_MEMBER * len(best.items), _LEAST_PRICED)
        wanted = cores.blend([cores.contenders(pool, hints, best.value, count), top(pool.gains, count)], count)
        return pool.only(np.union1d(wanted, np.searchsorted(pool.items, np.r_[best.items, pool.reserve, also])))

    def _hints(self) -> cores.Hints | None:
        certificate = self.certificate
        if certificate is None or (solution := certificate.solution) is None:
            return None
        prices = certificate.polytope.place_prices(solution), certificate.polytope.duals_by_rule(solution)
        return cores.Hints(solution.bound + solution.reduced, certificate.shares, *prices)

    def _closed(self) -> bool:
        """Whether the best set is as near to the bound as was asked."""
        items, value = self.elite.best
        gap = self.bound - value
        if self.settings.gap is not None:
            return gap <= self.settings.gap * abs(value)
        if self.certificate:  # rounding keeps a gap open for good, but in a wide one a better set may hide
            gap -= min(self.certificate.rounding, _NARROW_GAP * self.elite.scale)
        # One item that a random set misses can outweigh all the others, so what those add sets a limit too.
        if gap > _NEXT_TO_NOTHING * self.elite.scale:
            return False
        return gap <= 0 or gap <= _NEXT_TO_NOTHING * (self.bound - self.random_value(len(items)))

    def _status(self, start: float, total: float) -> tuple[float, str]:
        share = max((self.meter.effort.spent - start) / max(total, 1), self.meter.share_of_time)
        return share, f"value={self.elite.best.value:.6g}" + f", bound={self.bound:.6g}" * (self.bound < math.inf)


def _turns(effort: float) -> Iterator[tuple[float, float]]:
    """The effort before and after each turn. Two make up the default, and each later one doubles the total."""
    yield 0.0, (before := _FIRST_TURN * min(effort, 1))
    while before < effort:
        reached = min(max(2 * before, 1), before + _LONGEST_TURN, effort)
        yield before, reached
        before = reached
