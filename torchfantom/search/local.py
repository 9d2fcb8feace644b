"""Local search: adding, dropping and swapping items, with ways out of local optima."""

import math
from collections.abc import Callable

import numpy as np

from torchfantom.kernels.ranking import top
from torchfantom.rules.contract import Rule
from torchfantom.runtime.effort import scalar_work
from torchfantom.search import cores
from torchfantom.search.annealing import anneal
from torchfantom.search.compiled_walker import CompiledWalker
from torchfantom.search.core_problem import CompiledMoves, CoreProblem
from torchfantom.search.cores import Hints
from torchfantom.search.elite import Elite, typical
from torchfantom.search.tabu import TabuWalker
from torchfantom.search.walker import BREADTH, Walker

_WALKERS = (2, 8)  # the least and the most. The work decides, so that the result does not depend on the threads
_LONG_WALK = 10_000  # sweeps, beyond which more walks are as good as longer ones
_FIRST_TEMPERATURE = 0.45  # of the typical shortfall of an item's best move
_ABOVE_FREEZING = 2.4  # each later run starts at so many times the temperature at which the last one froze
_TEMPERATURES = (1.3, 0.8)  # of that, for the first walker and the last
_REHEATING = 1.4  # after a run in which all walkers came back to the best value
_FIRST_SWEEPS = 40
_GROWTH, _GROWTH_AFTER_RETURN = 3.0, 1.5  # from one run's work to the next one's
_BLENDING = 0.2  # the work of recombining good sets, as a share of a run's
_SETTLING_CORE = 0.5  # of the usual one
_SURVEYING = 0.2  # of an allowance, at most
_RETURNS = 7  # walks in a row that end at the best value, after which the search has converged at the default effort
_RUGGED_P, _RUGGED_PATIENCE = 16, 2.5
_UNSETTLED = 1e-3  # of what the best set's items add to it
_SAMPLE = 192  # items whose moves show the typical shortfall
_NEAREST_PER_MEMBER = 3
_COOLER = (0.1, 0.65)  # the least and the most of the first walker's first temperature that the last walker has
_MOST_PRESENT = 0.4  # of the pool: a larger fractional set says too little to search it alone
_SEEDS = 2**32


class LocalSearch:
    def __init__(self, elite: Elite, seed: int) -> None:
        self.elite = elite
        self.pool = elite.pool
        self.meter = elite.pool.problem.meter
        self.random = np.random.default_rng(seed)
        self.duals: dict[Rule, np.ndarray] = {}  # as the last run left them
        self.temperature = 0.0  # of the next run, once there has been one
        self.spread = 0.0  # how far the best set is above the worst that the last run started from or ended at
        self.sweeps: float = _FIRST_SWEEPS  # of the next run
        self.run_work = 0.0  # of the longest run so far
        self.is_starved = False  # whether the last run had too few sweeps to get far from its start
        self.began_at = -math.inf  # the best value when `improve` last began
        self.returns = 0  # walks in a row that have ended at the best value
        self.returned_to = -math.inf  # that value

    def converged(self, patience: float) -> bool:
        still_best = self.elite.best.value <= self.returned_to + self.elite.slack
        return still_best and self.returns >= _RETURNS * patience * (_RUGGED_PATIENCE if self.is_rugged else 1)

    @property
    def is_rugged(self) -> bool:
        """Where each item is under many limits, short walks often agree on a set that is not the best."""
        return self.pool.problem.p >= _RUGGED_P

    def is_unsettled(self) -> bool:
        """Whether more work is likely to pay."""
        was_only_found_again = self.returns > 0 and self.elite.best.value <= self.began_at + self.elite.slack
        return self.is_rugged or (self.spread > _UNSETTLED * self.elite.scale and not was_only_found_again)

    def settle(self, allowance: float) -> None:
        """Descend from the best set, on one core."""
        stop = self.meter.effort.spent + allowance
        core, moving, staying = self._open(None, 0.0, _SETTLING_CORE)
        walker = cores.walker_on(core, moving, self.random)
        self._calibrate(walker, None)
        walker.descend(BREADTH, self.elite.slack, stop)
        self.elite.offer(staying, walker.items)

    def improve(self, hints: Hints | None, allowance: float, patience: float, done: Callable[[], bool]) -> None:
        """Search one core for about `allowance`, unless `done` says that there is no more need."""
        if self.converged(patience):
            return
        self.began_at = self.elite.best.value
        stop = self.meter.effort.spent + allowance
        core, moving, staying = self._open(hints, _SURVEYING * allowance)

        def goes_on() -> bool:
            return bool(len(core.items)) and not (self.meter.expired or self.converged(patience) or done())

        if core.moves:
            walkers = [self._annealer(core, core.moves, moving, hints)]
            count = 2 * int(allowance / (2 * _LONG_WALK * self._gauge(walkers[0])[1]))
            walkers += [self._annealer(core, core.moves, moving, hints) for _ in range(1, np.clip(count, *_WALKERS))]
            is_last = False
            while not is_last and goes_on():
                is_last = self._anneal(walkers, staying, stop)
                self.duals |= walkers[0].duals()
            return
        walker = TabuWalker(core, moving)
        self._calibrate(walker, hints)
        while walker.has_work_left(stop) and goes_on():
            walker.search(self.elite.slack, stop, self.random)
            self._count_returns([self._collect(walker, staying)])

    def improve_within(self, hints: Hints, allowance: float, done: Callable[[], bool]) -> None:
        """Search only the good sets and the relaxation's fractional set, with its own temperature and patience."""
        present = cores.only_present(hints, self.elite)
        if np.isfinite(present.ceilings).mean() <= _MOST_PRESENT:
            LocalSearch(self.elite, int(self.random.integers(_SEEDS))).improve(present, allowance, 1.0, done)

    def _open(
        self, hints: Hints | None, allowance: float, share: float = 1.0
    ) -> tuple[CoreProblem, np.ndarray, np.ndarray]:
        """A core for the best set, and the parts of that set that move there and that stay.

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
        return cores.open_core(pool, moving, staying, others, goes_far=True), moving, staying

    def _by_best_move(self, others: np.ndarray, hints: Hints | None, allowance: float) -> np.ndarray:
        """The items, those first whose best move from the best set is best. The work may not reach all of them."""
        scores = np.full(self.pool.problem.term.n, -np.inf)
        stop = self.meter.effort.spent + allowance
        for walker, _ in cores.survey(self.pool, self.elite.best.items, others, stop, self.random):
            self._set_multipliers(walker, hints)
            outside = np.flatnonzero(~walker.chosen)
            items = walker.core.items[outside]
            scores[items] = np.maximum(
                scores[items], walker.scan(outside, BREADTH, 0.0, may_break=True, stop=stop).scores
            )
        return others[np.argsort(-scores[others], kind="stable")]

    def _annealer(
        self, core: CoreProblem, moves: CompiledMoves, moving: np.ndarray, hints: Hints | None
    ) -> CompiledWalker:
        walker = CompiledWalker(core, moves, moving, self.random)
        self._calibrate(walker, hints)
        if hints is not None and self.pool.problem.p > 1:
            np.asarray(walker.walk.place_prices)[1:] = hints.place_prices[np.searchsorted(self.pool.items, core.items)]
        return walker

    def _calibrate(self, walker: Walker, hints: Hints | None) -> None:
        """Learn what a typical member adds, and set the multipliers by that."""
        elite = self.elite
        losses = walker.scan(np.flatnonzero(walker.chosen), BREADTH, 0.0, may_break=False).changes
        to_be_had = self.pool.problem.term.ceiling - elite.best.value  # less than the loss of a far outlier
        elite.typical_gain = min(typical(losses) or elite.typical_gain, to_be_had if to_be_had > 0 else math.inf)
        self._set_multipliers(walker, hints)

    def _set_multipliers(self, walker: Walker, hints: Hints | None) -> None:
        """From the last run, or else from the bound."""
        size = max(len(self.elite.best.items), 1)
        walker.set_multipliers(self.elite.typical_gain, size, hints.duals if hints else {}, self.duals)

    def _anneal(self, walkers: list[CompiledWalker], staying: np.ndarray, stop: float) -> bool:
        """One run of the walkers, longer than the last, and then one among the items of the good sets.

        Return whether that was the last run that the work allows.
        """
        core, elite = walkers[0].core, self.elite
        shortfalls, sweep_work = self._gauge(walkers[0])
        left = (stop - self.meter.effort.spent) / (1 + _BLENDING)
        wanted = self.sweeps * len(walkers) * sweep_work
        last = left < 2 * wanted
        work = max(left, 0) if last else wanted
        self.run_work = max(work, self.run_work)
        self.is_starved = work < _FIRST_SWEEPS * len(walkers) * sweep_work
        is_first, before = not self.temperature, elite.best.value
        ends = _FIRST_TEMPERATURE * shortfalls if is_first else self.temperature * np.array(_TEMPERATURES)
        temperatures = np.geomspace(ends[0], ends[1], len(walkers))
        freezing = anneal(walkers, np.arange(len(core.items)), temperatures, work, elite)
        self.temperature = _ABOVE_FREEZING * (freezing.max() if is_first else np.exp(np.log(freezing).mean()))
        values = [self._collect(walker, staying) for walker in walkers]
        self.spread = elite.best.value - min(before, *values)
        have_returned = self._count_returns(values)
        growth = _GROWTH_AFTER_RETURN if have_returned and not self.is_rugged else _GROWTH
        self.sweeps *= max(growth * work / wanted, 1)
        if have_returned:
            self.temperature *= _REHEATING
            return last
        for walker in walkers:
            self._send_to_best(walker, staying)
        anneal(walkers, np.flatnonzero(core.mask(elite.items())), temperatures, _BLENDING * work, elite)
        for walker in walkers:
            self._collect(walker, staying)
        return last

    def _gauge(self, walker: CompiledWalker) -> tuple[np.ndarray, float]:
        """How far a typical item's best move falls short of an improvement; and the work of a sweep.

        The first figure goes by all items. The second goes by the few nearest to joining, which may be far nearer.
        """
        outside = np.flatnonzero(~walker.chosen)
        sample, before = self.random.permutation(outside)[:_SAMPLE], walker.subset.steps
        scores = walker.scan(sample, BREADTH, 0.0, may_break=True).scores
        steps = max((walker.subset.steps - before) / max(len(sample), 1) * len(walker.chosen), 1)
        shortfall = min(typical(scores) or math.inf, self.elite.typical_gain)
        nearest = math.ceil(2 * _NEAREST_PER_MEMBER * walker.subset.size * len(sample) / max(len(outside), 1))
        cooler = np.clip(typical(scores[top(scores, nearest)]) / shortfall, *_COOLER)
        return shortfall * np.array([1, cooler]), scalar_work(steps)

    def _count_returns(self, values: list[float]) -> bool:
        """Take in the values at which walks ended, and return whether all are the best."""
        best, slack = self.elite.best.value, self.elite.slack
        returns = sum(value >= best - slack for value in values)
        unbroken = returns == len(values) and best <= self.returned_to + slack
        self.returns, self.returned_to = self.returns * unbroken + returns, best
        return returns == len(values)

    def _send_to_best(self, walker: CompiledWalker, staying: np.ndarray) -> None:
        """If the best set is on the walker's core."""
        best = self.elite.best.items
        chosen = walker.core.mask(best)
        if chosen.sum() + len(staying) == len(best) and np.isin(staying, best).all():
            walker.go_to(chosen)

    def _collect(self, walker: Walker, staying: np.ndarray) -> float:
        if walker.record == -math.inf:
            return -math.inf
        return self.elite.offer(staying, walker.core.items[walker.best])
