"""Rounds that each solve a small problem around the best set so far, and check the answer against all targets."""

import math
from contextlib import suppress
from functools import cached_property
from typing import NamedTuple

import numpy as np

from torchfantom.algorithms.baselines import DENSITY, GREEDY
from torchfantom.algorithms.refining import Refiner, Settings
from torchfantom.algorithms.selection import LATE, Selection, conclude
from torchfantom.engine.loop import grown
from torchfantom.engine.problem import Path, Pool, Problem
from torchfantom.matrices.computed import Computed
from torchfantom.matrices.matches import Matches, best_matches
from torchfantom.runtime.device import download
from torchfantom.runtime.effort import SECOND
from torchfantom.runtime.meter import OutOfTime
from torchfantom.sampling import samples
from torchfantom.sampling.stand_in import by_label, stand_in
from torchfantom.terms.contract import Term
from torchfantom.terms.coverage.term import Coverage
from torchfantom.terms.driving import gains_in_order, gains_of
from torchfantom.terms.weighted_sum import WeightedSum

LEAST_PAIRS = 2**28  # of a candidate and a target; fewer are solved exactly
LONG_PAIRS = 2**31  # from which that takes minutes on a CPU
_ROUNDS = 3  # at the default effort
_ALTERNATIVES, _FIRST_NEWCOMERS, _NEWCOMERS = 6, 10, 3  # items of a round, for each chosen one
_LEAST_NEWCOMERS = 2000
_FIRST_TARGETS, _TARGETS, _LEAST_TARGETS = 30, 100, 20_000  # likewise
_STAND_IN_WORK = 3 * SECOND  # that a stand-in may always take, or else as much as a pass over all targets
_EFFORT = 0.3  # of a round's search
_CHEAP = 0.25  # of an even share of the budgets: below it, being cheaper hardly makes an item likelier to be drawn
_OUTGROWN = 1.5  # times the set that a stand-in was built around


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
        for weight, part in term.parts():
            if isinstance(part, Coverage) and isinstance(part.matrix, Computed) and weight:
                others = [pair for pair in term.parts() if pair[1] is not part]
                is_large = candidates * part.matrix.width >= (LONG_PAIRS if only_if_long else LEAST_PAIRS)
                if is_large and all(other.only(np.arange(1)) for _, other in others):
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
        self.problem, self.split, self.settings, self.meter = problem, split, settings, problem.meter
        self.random, self.matrix = np.random.default_rng(settings.seed), split.matrix
        self.pool = Pool(problem, problem.include, problem.candidates)
        given = split.coverage.weights
        self.weights = np.ones(self.matrix.width) if given is None else download(given)  # [targets]
        self.met: list[np.ndarray] = []  # each round's set

    def run(self, start: np.ndarray | None = None) -> Selection:
        pool, effort = self.pool, self.settings.effort
        best = self._random_start()
        if start is not None:
            best = max(self._checked(start), best, key=lambda answer: answer.value)
        rounds = _ROUNDS * max(effort, 1) if pool.most else 0
        number, late = 0, True
        with suppress(OutOfTime):
            while number < rounds:
                self.meter.check()
                items, is_all = self._items(best, first=not number)
                found = self._checked(self._solve(best, items, first=not number))
                self.met.append(found.path.items)
                outgrown = len(found.path.items) > _OUTGROWN * len(best.path.items)
                best, number = max(best, found, key=lambda answer: answer.value), number + 1
                if is_all and not outgrown and effort <= 1:  # another round would have nothing new to look at
                    break
            late = self.meter.expired
        return conclude(self.problem, best.path, value=best.value, reason=LATE if late else None)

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
        matches = best_matches(matrix, items, coverage.weights, self.meter)
        value = weight * float((self.weights * matches.best).sum())
        gains, everything = weight * matches.gains, np.arange(len(items))
        for share, part in self.split.others_on(items):
            gains += share * gains_in_order(part, everything)
            value += share * part.value(everything)
        return Answer(Path(items, gains), value, matches)

    def _items(self, best: Answer, *, first: bool) -> tuple[np.ndarray, bool]:
        """The set, alternatives to its items, and newcomers from where it serves poorly; and whether that is all."""
        pool, size = self.pool, max(len(best.path.items), 1)
        count = max((_FIRST_NEWCOMERS if first else _NEWCOMERS) * size, _LEAST_NEWCOMERS)
        sure = np.concatenate([best.path.items, self.problem.completion])
        if len(pool.items) <= count or not len(best.path.items):
            return np.union1d(sure, self.random.permutation(pool.items)[:count]), len(pool.items) <= count
        cell_of, lacks = samples.cells_of_items(self.matrix, best.matches, self.weights, self.meter)
        costs = self.problem.system.relative_costs(np.arange(self.matrix.n))
        drawn = pool.items[samples.draw(lacks[pool.items] / (costs[pool.items] + _CHEAP / size), count, self.random)[0]]
        pairs = zip(by_label(cell_of[pool.items], size), by_label(best.matches.owner, size), strict=True)
        cells = [(pool.items[places], targets) for places, targets in pairs if len(places) and len(targets)]
        others = samples.alternatives(self.matrix, cells, self.weights, self._bonus, costs, _ALTERNATIVES, self.random)
        nearest = samples.nearest_to_heavy(self.matrix, pool.items, best.matches, self.weights, size, self.meter)
        return np.unique(np.concatenate([sure, drawn, others, nearest])), False

    @cached_property
    def _bonus(self) -> np.ndarray:
        """`[items]`: what the other terms give each item alone, in units of the coverage."""
        bonus, items = np.zeros(self.matrix.n), self.pool.items
        for weight, part in self.split.others:
            bonus[items] += weight / self.split.weight * gains_of(part, None, items, self.meter)
        return bonus

    def _targets(self, best: Answer, items: np.ndarray, *, first: bool) -> tuple[np.ndarray, np.ndarray]:
        """A sample, and weights that make up for the rest. Items' own targets stand only for themselves."""
        count = max((_FIRST_TARGETS if first else _TARGETS) * len(best.path.items), _LEAST_TARGETS)
        shares = self.weights * samples.deficits(best.matches)
        own = items if self.matrix.metric.symmetric else items[:0]
        shares[own] = 0
        drawn, chances = samples.draw(shares, count, self.random)
        return np.concatenate([drawn, own]), np.concatenate([self.weights[drawn] / chances, self.weights[own]])

    @property
    def _round_settings(self) -> Settings:
        """A round's bound proves nothing. It pays only where the search needs its prices for the limits."""
        settings, needs_prices = self.settings, self.problem.knapsacks > 0 or self.problem.p > 1
        effort = _EFFORT * min(settings.effort, 1)
        return settings._replace(effort=effort, certifies=settings.certifies and needs_prices)

    def _solve(self, best: Answer, items: np.ndarray, *, first: bool) -> np.ndarray:
        problem, chosen = self.problem, np.searchsorted(items, best.path.items)
        targets, weights = self._targets(best, items, first=first)
        most_pairs = max(len(chosen), _STAND_IN_WORK / self.matrix.cost) * self.matrix.width
        coverage = stand_in(self.matrix.only(items, targets), chosen, weights, most_pairs, self.random, self.meter)
        term = WeightedSum([(self.split.weight, coverage), *self.split.others_on(items)])
        term.needs_item = problem.term.needs_item
        rules = problem.system.only(items)
        fixed, meter = len(problem.include), self.meter.part()
        pool = Problem(term, rules, None, np.isin(np.arange(len(items)), chosen[:fixed]), meter).open()
        refiner = Refiner(pool, self._round_settings)
        refiner.elite.offer(chosen[fixed:])
        with suppress(OutOfTime):
            refiner.offer(grown(pool, GREEDY) + (grown(pool, DENSITY) if problem.knapsacks else []))
            refiner.run_roughly()
        meter.deadline = math.inf
        self.meter.effort.queries += meter.effort.queries
        return np.concatenate([problem.include, items[pool.added(refiner.in_greedy_order())]])
