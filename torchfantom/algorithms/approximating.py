"""Rounds that each solve a small problem around the best set so far, and check the answer against all targets."""

import math
import sys
import time
from collections.abc import Iterable
from contextlib import suppress
from functools import cached_property
from itertools import chain, repeat
from typing import NamedTuple

import numpy as np

from torchfantom.algorithms.baselines import DENSITY, GREEDY
from torchfantom.algorithms.refining import Refiner, Settings
from torchfantom.algorithms.selection import LATE, Selection, conclude
from torchfantom.engine.loop import grown
from torchfantom.engine.problem import Path, Pool, Problem
from torchfantom.matrices.computed import Computed
from torchfantom.matrices.matches import Matches, best_matches
from torchfantom.runtime.device import download, upload
from torchfantom.runtime.effort import SECOND
from torchfantom.runtime.meter import Meter, OutOfTime
from torchfantom.sampling import samples
from torchfantom.sampling.stand_in import by_label, stand_in
from torchfantom.terms.contract import Term
from torchfantom.terms.coverage.term import Coverage
from torchfantom.terms.driving import gains_in_order, gains_of
from torchfantom.terms.weighted_sum import WeightedSum

LEAST_PAIRS = 2**28  # of a candidate and a target; fewer are solved exactly, if the time limit allows
LONG_PAIRS = 2**31  # from which that takes minutes on a CPU
PAIRS_PER_SECOND = 2**25  # that are sure to be solved exactly
FIRST_SCALES = (1 / 8, 1 / 4, 1 / 2)  # of the first rounds' samples, so that a good set is known soon
_FULL_ROUNDS = 2  # that follow them at the default effort
# What the first set is chosen from, and for: so many for each of its items, and so many at least.
_FIRST_ITEMS, _LEAST_FIRST_ITEMS = 3, 400
_FIRST_TARGETS, _LEAST_FIRST_TARGETS = 8, 1000
_MOST_FIRST_PAIRS = 2**24  # of those; a larger set starts at random
# What a full round looks at: so many for each chosen item, and so many at least.
_ALTERNATIVES, _LEAST_ALTERNATIVES = 6, 2
_NEWCOMERS, _LEAST_NEWCOMERS = 3, 2000
_MOST_NEWCOMERS, _FEW = 40, 4  # for each chosen item and a few more, since a small set's stand-in is hardly sparse
_TARGETS, _LEAST_TARGETS = 100, 20_000
_JUDGES = 256  # of a chosen item's targets, by which its alternatives are ranked
_STAND_IN_WORK = 3 * SECOND  # that a full round's stand-in may take, or else as much as a pass over all targets
_EFFORT = 0.3  # of a round's search
_CHEAP = 0.25  # of an even share of the budgets: below it, being cheaper hardly makes an item likelier to be drawn
_SLOWER = 1.2  # than its scale suggests: a round compares more items with more targets
_OUTGROWN = 1.5  # times the set that a stand-in was built around
_SLIGHT = 0.01  # of what the rounds have gained: after a round on all targets that adds less, no more follow


class Split(NamedTuple):
    """An objective as one large coverage, and other terms that can be cut down to a few items."""

    weight: float
    coverage: Coverage
    matrix: Computed
    others: list[tuple[float, Term]]

    @staticmethod
    def of(problem: Problem, *, only_if_long: bool = False) -> "Split | None":
        """`None` if the exact solver is to serve."""
        term, candidates = problem.term, len(problem.candidates)
        least = min(LONG_PAIRS if only_if_long else LEAST_PAIRS, PAIRS_PER_SECOND * problem.meter.seconds_left)
        for weight, part in term.parts():
            if isinstance(part, Coverage) and isinstance(part.matrix, Computed) and weight:
                others = [pair for pair in term.parts() if pair[1] is not part]
                if candidates * part.matrix.width >= least and all(other.only(np.arange(1)) for _, other in others):
                    return Split(sum(w for w, same in term.parts() if same is part), part, part.matrix, others)
        return None

    def others_on(self, items: np.ndarray) -> list[tuple[float, Term]]:
        return [(weight, part) for weight, whole in self.others if (part := whole.only(items))]


class Answer(NamedTuple):
    path: Path
    value: float
    matches: Matches


class Rounds:
    def __init__(self, problem: Problem, split: Split, settings: Settings) -> None:
        self.problem = problem
        self.meter = problem.meter
        self.split = split
        self.matrix = split.matrix
        self.settings = settings
        self.random = np.random.default_rng(settings.seed)
        self.pool = Pool(problem, problem.include, problem.candidates)
        given = split.coverage.weights
        self.weights = np.ones(self.matrix.width) if given is None else download(given)  # [targets]
        self.met: list[np.ndarray] = []  # each round's set
        self.checking_seconds = 0.0  # of the last pass over all targets

    def run(self, start: np.ndarray | None = None) -> Selection:
        full_rounds = math.ceil(min(_FULL_ROUNDS * max(self.settings.effort, 1), sys.maxsize))
        best = self.best_after(chain(FIRST_SCALES, repeat(1.0, full_rounds)), start)
        return conclude(self.problem, best.path, value=best.value, reason=LATE if self.meter.hurried else None)

    def best_after(self, scales: Iterable[float], start: np.ndarray | None = None) -> Answer:
        """A round at each of these scales, as far as time allows."""
        best = first = self._first_answer()
        if start is not None:
            best = max(self._checked(start), best, key=lambda answer: answer.value)
        pace = 0.0  # the seconds of a full round, going by the last one
        for wanted in scales if self.pool.most else ():
            meter, scale = self.meter.part(sparing=self.checking_seconds), wanted
            while scale > FIRST_SCALES[0] and pace * scale * _SLOWER > meter.seconds_left:  # half a round is no use
                scale /= 2
            try:
                items, is_all = self._items(best, scale, meter)
                coverage = self._stand_in(best, items, scale, meter)
                found = self._checked(self._solve(coverage, items, best.path.items, scale, meter))
            except OutOfTime:
                self.meter.hurried = True
                break
            pace = (time.perf_counter() - meter.started) / scale
            self.meter.hurried |= meter.hurried or scale < wanted
            self.met.append(found.path.items)
            outgrown = len(found.path.items) > _OUTGROWN * len(best.path.items)
            saw_all_targets = _target_count(best, scale) >= self.matrix.width
            has_settled = saw_all_targets and found.value - best.value < _SLIGHT * (best.value - first.value)
            best = max(best, found, key=lambda answer: answer.value)
            if (has_settled or (is_all and scale == 1)) and not outgrown and self.settings.effort <= 1:
                break
        return best

    def _first_answer(self) -> Answer:
        """Greedy's set on a small sample, unless the set is too large or the time too short for that."""
        size = self._first_size()
        count = max(_FIRST_ITEMS * size, _LEAST_FIRST_ITEMS)
        target_count = max(_FIRST_TARGETS * size, _LEAST_FIRST_TARGETS)
        if not size or count * (count + target_count) > _MOST_FIRST_PAIRS:
            return self._random_start()
        start = np.concatenate([self.problem.include, self.pool.random_set(size, self.random)])
        drawn = self._newcomers(np.ones(self.matrix.n), count, size)
        items = np.unique(np.concatenate([start, self.problem.completion, drawn]))
        targets, weights = self._targets(self.weights, items, target_count)
        sample = self.matrix.only(items, targets)
        coverage = Coverage(sample, upload(weights, sample.device).to(sample.dtype), sample.budget)
        try:
            return self._checked(self._solve(coverage, items, start, 0.0, self.meter.part()))
        except OutOfTime:
            return self._random_start()

    def _random_start(self) -> Answer:
        """A stand-in misleads about sets much smaller than its own, so this is only as large as pays."""
        include = self.problem.include

        def of_size(size: int) -> Answer:
            return self._checked(np.concatenate([include, self.pool.random_set(size, self.random)]))

        full = of_size(self._first_size())
        gains = full.path.gains[len(include) :]
        if self.problem.term.monotone or not len(gains):
            return full
        size = 1 + int(np.append(0, gains[1:].cumsum()).argmax())  # the first gain may dwarf the others
        return of_size(size) if _OUTGROWN * size < len(gains) else full

    def _first_size(self) -> int:
        """As many items as the limits allow, if they cost half of the average."""
        costs = self.pool.costs[0]
        return math.ceil(min(self.pool.most, 2 / costs.mean())) if costs.any() else self.pool.most

    def _checked(self, items: np.ndarray) -> Answer:
        weight, coverage, matrix, _ = self.split
        started = time.perf_counter()
        matches = best_matches(matrix, items, coverage.weights, self.meter)
        self.checking_seconds = time.perf_counter() - started
        value = weight * float((self.weights * matches.best).sum())
        gains, everything = weight * matches.gains, np.arange(len(items))
        for share, part in self.split.others_on(items):
            gains += share * gains_in_order(part, everything)
            value += share * part.value(everything)
        return Answer(Path(items, gains), value, matches)

    def _items(self, best: Answer, scale: float, meter: Meter) -> tuple[np.ndarray, bool]:
        """The set, alternatives to its items, and newcomers from where it serves poorly; and whether that is all."""
        meter.check()
        pool, size = self.pool, max(len(best.path.items), 1)
        least = min(_LEAST_NEWCOMERS, _MOST_NEWCOMERS * (size + _FEW))
        count = math.ceil(max(size, scale * max(_NEWCOMERS * size, least)))
        sure = np.concatenate([best.path.items, self.problem.completion])
        if len(pool.items) <= count or not len(best.path.items):
            return np.union1d(sure, self.random.permutation(pool.items)[:count]), len(pool.items) <= count
        cell_of, lacks = samples.cells_of_items(self.matrix, best.matches, self.weights, meter)
        drawn = self._newcomers(lacks, count, size)
        members = [pool.items[places] for places in by_label(cell_of[pool.items], size)]
        pairs = zip(members, by_label(best.matches.owner, size), strict=True)
        cells = [samples.Cell.of(*pair, self.weights, scale * _JUDGES, self.random) for pair in pairs]
        each = max(round(scale * _ALTERNATIVES), _LEAST_ALTERNATIVES)
        others = samples.alternatives(self.matrix, cells, self._bonus, self._costs, each, meter)
        nearest = samples.nearest_to_heavy(self.matrix, pool.items, best.matches, self.weights, size, meter)
        return np.unique(np.concatenate([sure, drawn, others, nearest])), False

    def _newcomers(self, promise: np.ndarray, count: int, size: int) -> np.ndarray:
        """About `count` of the pool, likelier the more they promise for their cost to a set of this size."""
        items = self.pool.items
        return items[samples.draw(promise[items] / (self._costs[items] + _CHEAP / size), count, self.random)[0]]

    @cached_property
    def _costs(self) -> np.ndarray:
        """`[items]`, as shares of the budgets."""
        return self.problem.system.relative_costs(np.arange(self.matrix.n))

    @cached_property
    def _bonus(self) -> np.ndarray:
        """`[items]`: what the other terms give each item alone, in units of the coverage."""
        bonus, items = np.zeros(self.matrix.n), self.pool.items
        for weight, part in self.split.others:
            bonus[items] += weight / self.split.weight * gains_of(part, None, items, self.meter)
        return bonus

    def _targets(self, shares: np.ndarray, items: np.ndarray, count: float) -> tuple[np.ndarray, np.ndarray]:
        """A sample, and weights that make up for the rest. Items' own targets stand only for themselves."""
        own = items if self.matrix.metric.symmetric else items[:0]
        shares = shares.copy() if shares.any() else np.ones_like(shares)  # a sample is never empty
        shares[own] = 0
        drawn, chances = samples.draw(shares, count, self.random)
        return np.concatenate([drawn, own]), np.concatenate([self.weights[drawn] / chances, self.weights[own]])

    def _round_settings(self, scale: float) -> Settings:
        """A round's bound proves nothing. It pays only where the search needs its prices for the limits."""
        settings, needs_prices = self.settings, self.problem.knapsacks > 0 or self.problem.p > 1
        effort = scale * _EFFORT * min(settings.effort, 1)
        return settings._replace(effort=effort, certifies=settings.certifies and needs_prices)

    def _stand_in(self, best: Answer, items: np.ndarray, scale: float, meter: Meter) -> Coverage:
        chosen = np.searchsorted(items, best.path.items)
        shares = self.weights * samples.deficits(best.matches)
        targets, weights = self._targets(shares, items, _target_count(best, scale))
        most_pairs = max(len(chosen), scale * _STAND_IN_WORK / self.matrix.cost) * self.matrix.width
        return stand_in(self.matrix.only(items, targets), chosen, weights, most_pairs, self.random, meter)

    def _solve(
        self, coverage: Coverage, items: np.ndarray, start: np.ndarray, scale: float, meter: Meter
    ) -> np.ndarray:
        """A set no worse than `start`, by a `coverage` with a row for each of `items`. Scale 0 is greedy alone."""
        problem, chosen = self.problem, np.searchsorted(items, start)
        parts = [(self.split.weight, coverage), *self.split.others_on(items)]
        term = WeightedSum(parts).changed(needs_item=problem.term.needs_item)
        rules = problem.system.only(items)
        fixed = len(problem.include)
        pool = Problem(term, rules, None, np.isin(np.arange(len(items)), chosen[:fixed]), meter).open()
        refiner = Refiner(pool, self._round_settings(scale))
        refiner.elite.offer(chosen[fixed:])
        with suppress(OutOfTime):
            refiner.offer(grown(pool, GREEDY) + (grown(pool, DENSITY) if problem.knapsacks else []))
            if scale:
                refiner.run_roughly()
        meter.hurried |= meter.expired
        meter.deadline = math.inf
        self.meter.effort.queries += meter.effort.queries
        return np.concatenate([problem.include, items[pool.added(refiner.in_greedy_order())]])


def _target_count(best: Answer, scale: float) -> float:
    return scale * max(_TARGETS * len(best.path.items), _LEAST_TARGETS)
