"""Local search: adding, dropping and swapping items, with ways out of local optima."""

import math
from collections.abc import Callable

import numpy as np

from torchfantom.engine.ranking import top
from torchfantom.runtime.effort import scalar_work
from torchfantom.search import cores
from torchfantom.search.annealing import anneal
from torchfantom.search.cores import Hints
from torchfantom.search.elite import Elite, typical
from torchfantom.search.site import Site
from torchfantom.search.stepping import descend, tabu_search
from torchfantom.search.walker import BREADTH, Walker

_CHAINS = 2  # fixed, so that the result does not depend on the number of threads
_HEAT = 0.45  # of the typical shortfall of an item's best move
_REHEATING = 1.4  # after a run in which all chains came back to the best value
_MOST_HEAT = 10.0
_FIRST_SWEEPS = 40
_GROWTH = 3.0  # from one run's work to the next one's
_BLENDING = 0.2  # the work of recombining good sets, as a share of a run's
_SETTLING_CORE = 0.5  # of the usual one
_SURVEYING = 0.2  # of an allowance, at most
_RETURNS = 7  # walks in a row that end at the best value, after which the search has converged at the default effort
_SAMPLE = 192  # items whose moves show the typical shortfall
_NEAREST_PER_MEMBER = 3
_COOLER = (0.1, 0.65)  # the least and the most of the first chain's heat that the second has
_SEEDS = 2**32
_TOLL_PER_PRICE = 4 / 3  # with the rebate, a budget then costs its price on average


class LocalSearch:
    def __init__(self, elite: Elite, seed: int) -> None:
        self.elite, self.pool, self.meter = elite, elite.pool, elite.pool.problem.meter
        self.random = np.random.default_rng(seed)
        self.tolls = np.zeros(self.pool.problem.knapsacks)  # as the last run left them; 0 before the first
        self.heat = _HEAT
        self.sweeps: float = _FIRST_SWEEPS  # of the next run
        self.run_work = 0.0  # of the longest run so far
        self.returns, self.returned_to = 0, -math.inf

    def converged(self, patience: float) -> bool:
        still_best = self.elite.best.value <= self.returned_to + self.elite.slack
        return still_best and self.returns >= _RETURNS * patience

    def settle(self, allowance: float) -> None:
        """Descend from the best set, on one core."""
        stop = self.meter.effort.spent + allowance
        site, moving, staying = self._open(None, 0.0, _SETTLING_CORE)
        walker = self._walker(site, moving, None)
        descend(walker, BREADTH, self.elite.slack, stop)
        self.elite.offer(staying, walker.items)

    def improve(self, hints: Hints | None, allowance: float, patience: float, done: Callable[[], bool]) -> None:
        """Search one core for about `allowance`, unless `done` says that there is no more need."""
        if self.converged(patience):
            return
        stop = self.meter.effort.spent + allowance
        site, moving, staying = self._open(hints, _SURVEYING * allowance)
        walkers = [self._walker(site, moving, hints) for _ in range(_CHAINS if site.compiled else 1)]
        last = not len(site.items)
        while not (last or self.meter.expired or self.converged(patience) or done()):
            last = self._anneal(walkers, staying, stop) if site.compiled else self._restart(walkers[0], staying, stop)
            self.tolls[site.dear] = walkers[0].walk.tolls

    def improve_within(self, hints: Hints, allowance: float, done: Callable[[], bool]) -> None:
        """Search only the best set and the relaxation's fractional set, with a heat and a patience of its own."""
        inner = LocalSearch(self.elite, int(self.random.integers(_SEEDS)))
        inner.improve(cores.only_present(hints), allowance, 1.0, done)

    def _open(self, hints: Hints | None, allowance: float, share: float = 1.0) -> tuple[Site, np.ndarray, np.ndarray]:
        """A site for the best set, and the parts of that set that move there and that stay.

        It has a `share` of the usual number of other items.
        """
        pool, chosen = self.pool, self.elite.best.items
        size = cores.core_size(pool, len(chosen), self.run_work)
        moving, staying = cores.windows(chosen, size, self.random)[0]
        size = len(moving) + math.ceil(share * (size - len(moving)))
        others = cores.outsiders(pool, hints, self.elite.best)
        if len(moving) + len(others) > size:
            remembered = self.random.permutation(np.setdiff1d(self.elite.items(), chosen))
            rankings = [remembered, self._by_best_move(others, hints, allowance), *([others] if hints else [])]
            others = cores.blend(rankings, size - len(moving))
        return cores.open_site(pool, moving, staying, others, roams=True), moving, staying

    def _by_best_move(self, others: np.ndarray, hints: Hints | None, allowance: float) -> np.ndarray:
        """The items, those first whose best move from the best set is best. The work may not reach all of them."""
        scores = np.full(self.pool.problem.term.n, -np.inf)
        stop = self.meter.effort.spent + allowance
        for walker, _ in cores.survey(self.pool, self.elite.best.items, others, stop, self.random):
            self._set_tolls(walker, hints)
            outside = np.flatnonzero(~walker.chosen)
            items = walker.site.items[outside]
            scores[items] = np.maximum(
                scores[items], walker.scan(outside, BREADTH, 0.0, crosses=True, stop=stop).scores
            )
        return others[np.argsort(-scores[others], kind="stable")]

    def _walker(self, site: Site, moving: np.ndarray, hints: Hints | None) -> Walker:
        walker = Walker(site, moving, self.random)
        losses = walker.scan(np.flatnonzero(walker.chosen), BREADTH, 0.0, crosses=False).changes
        to_be_had = self.pool.problem.term.ceiling - self.elite.best.value  # less than the loss of a far outlier
        self.elite.stake = min(typical(losses) or self.elite.stake, to_be_had if to_be_had > 0 else math.inf)
        self._set_tolls(walker, hints)
        if hints is not None and self.pool.problem.p > 1:
            walker.walk.rents[:-1] = hints.rents[np.searchsorted(self.pool.items, site.items)]
        return walker

    def _set_tolls(self, walker: Walker, hints: Hints | None) -> None:
        """From the last run; else from the bound's prices; else so that the budgets cost what the items add."""
        dear = walker.site.dear
        guess = self.elite.stake * max(len(self.elite.best.items), 1) / max(len(dear), 1)
        first = np.full(len(dear), guess) if hints is None else _TOLL_PER_PRICE * hints.prices[dear]
        walker.set_tolls(np.where(self.tolls[dear] > 0, self.tolls[dear], first), guess)
        walker.set_forfeit(self.elite.stake)

    def _anneal(self, walkers: list[Walker], staying: np.ndarray, stop: float) -> bool:
        """One run of the chains, longer than the last, and then one among the items of the good sets.

        Return whether that was the last run that the work allows.
        """
        site, elite = walkers[0].site, self.elite
        shortfalls, sweep_work = self._gauge(walkers[0])
        left = (stop - self.meter.effort.spent) / (1 + _BLENDING)
        wanted = self.sweeps * _CHAINS * sweep_work
        last = left < 2 * wanted
        work, heats = max(left, 0) if last else wanted, self.heat * shortfalls
        self.sweeps = max(self.sweeps, _GROWTH * self.sweeps * work / wanted)
        self.run_work = max(work, self.run_work)
        anneal(walkers, np.arange(len(site.items)), heats, work, elite.slack)
        if self._count_returns([self._collect(walker, staying) for walker in walkers]):
            self.heat = min(self.heat * _REHEATING, _MOST_HEAT)
            return last
        self.heat = max(self.heat / math.sqrt(_REHEATING), _HEAT)
        for walker in walkers:
            self._send_to_best(walker, staying)
        anneal(walkers, np.flatnonzero(site.mask(elite.items())), heats, _BLENDING * work, elite.slack)
        for walker in walkers:
            self._collect(walker, staying)
        return last

    def _gauge(self, walker: Walker) -> tuple[np.ndarray, float]:
        """For each chain, how far a typical item's best move falls short of an improvement; and the work of a sweep.

        The first chain goes by all items. The second goes by the few nearest to joining, which may be far nearer.
        """
        outside = np.flatnonzero(~walker.chosen)
        sample, before = self.random.permutation(outside)[:_SAMPLE], walker.board.steps
        scores = walker.scan(sample, BREADTH, 0.0, crosses=True).scores
        steps = max(walker.board.steps - before, 1) / max(len(sample), 1) * len(walker.chosen)
        shortfall = min(typical(scores) or math.inf, self.elite.stake)
        nearest = math.ceil(2 * _NEAREST_PER_MEMBER * walker.board.size * len(sample) / max(len(outside), 1))
        cooler = np.clip(typical(scores[top(scores, nearest)]) / shortfall, *_COOLER)
        return shortfall * np.array([1, cooler]), scalar_work(steps)

    def _restart(self, walker: Walker, staying: np.ndarray, stop: float) -> bool:
        """Tabu search, after dropping a random part of the walker's set unless it is the first one on its site."""
        members = self.random.permutation(np.flatnonzero(walker.chosen))
        if walker.searched:
            walker.flip(members[: self.random.integers(len(members) + 1)], 0.0)
            walker.forget_record()
        walker.searched = True
        tabu_search(walker, self.elite.slack, stop, self.random)
        self._count_returns([self._collect(walker, staying)])
        return self.meter.effort.spent >= stop

    def _count_returns(self, values: list[float]) -> bool:
        """Take in the values at which walks ended, and return whether all are the best."""
        best, slack = self.elite.best.value, self.elite.slack
        returns = sum(value >= best - slack for value in values)
        unbroken = returns == len(values) and best <= self.returned_to + slack
        self.returns, self.returned_to = self.returns * unbroken + returns, best
        return returns == len(values)

    def _send_to_best(self, walker: Walker, staying: np.ndarray) -> None:
        """If the best set is on the walker's site."""
        best = self.elite.best.items
        chosen = walker.site.mask(best)
        if chosen.sum() + len(staying) == len(best) and np.isin(staying, best).all():
            walker.go_to(chosen)

    def _collect(self, walker: Walker, staying: np.ndarray) -> float:
        if walker.walk.record == -math.inf:
            return -math.inf
        return self.elite.offer(staying, walker.site.items[walker.walk.best])
