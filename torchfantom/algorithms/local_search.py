"""Local search: drop a few items or force one in, and refill greedily. Every move is a lane of the engine."""

from collections.abc import Callable, Iterable
from random import Random

import numpy as np

from torchfantom.algorithms.prices import try_prices
from torchfantom.engine.frontier import Run
from torchfantom.engine.loop import grow
from torchfantom.engine.problem import Path, Pool
from torchfantom.engine.ranking import top

_WALKERS = 4
_MOVES = 8  # for each walker and round
_MOST_MOVABLE = 48  # a larger set is searched a window at a time, while the rest stays fixed
_PATIENCE = 6  # rounds without a record, after which the walkers restart from good sets
_NOISE = 1e-7
_RULES = [(0.0, 0.0), (0.5, 0.0), (1.0, 0.0), (0.0, 0.5), (0.0, 0.75), (0.0, 1.0), (0.0, 1.0), (0.0, 1.5)]


class LocalSearch:
    """Keeps the best sets that it has been shown or has found. The engine makes sure that all are feasible."""

    def __init__(self, pool: Pool, seed: int) -> None:
        self.pool, self.random = pool, Random(seed)
        self.elite = [pool.base]  # the best distinct sets, best first
        self.tried = np.zeros(pool.problem.term.n, bool)  # items that have been in a good set
        self.price = 0.0  # the price of a whole budget that has led to the best set
        self.visited: set[frozenset[int]] = set()

    @property
    def best(self) -> Path:
        return self.elite[0]

    def offer(self, paths: Iterable[Path]) -> None:
        distinct = {frozenset(path.items.tolist()): path for path in [*paths, *self.elite]}
        self.elite = sorted(distinct.values(), key=lambda path: -path.worth)[: 2 * _WALKERS]
        for path in self.elite:
            self.tried[path.items] = True

    def try_rules(self, promising: np.ndarray, allowance: float) -> None:
        """Try other scores on the promising items and those of largest gain. The best price serves later moves."""
        wanted = promising.copy()
        wanted[top(self.pool.gains, 8 * len(self.best.items))] = True
        paths, self.price = try_prices(self._narrow(wanted), self.best.worth - self.pool.base.worth, allowance)
        self.offer(paths)

    def improve(self, promising: np.ndarray, allowance: float, done: Callable[[float], bool]) -> None:
        """Search among the pool's `promising` items, and at times among all, for about `allowance` of work."""
        pool, meter = self.pool, self.pool.problem.meter
        stop = meter.effort.spent + allowance

        def running() -> bool:
            return meter.effort.spent < stop and not meter.expired and not done(self.best.worth)

        idle = 0
        while running() and idle < 3:
            before, fixed = self.best.worth, len(pool.base.items)
            narrow = self._narrow(promising)
            if len(self.best.items) - fixed > _MOST_MOVABLE:
                self._reopen(narrow.items, running)
            else:
                self._walk(narrow, self.elite, running)
                if len(narrow.items) < len(pool.items) and running():
                    self.offer(grow(pool, [self._move(pool, self.best) for _ in range(_MOVES)]))
            idle = 0 if self.best.worth > before + _NOISE * abs(before) else idle + 1

    def _narrow(self, promising: np.ndarray) -> Pool:
        return self.pool.only(promising | self.tried[self.pool.items])

    def _reopen(self, items: np.ndarray, running: Callable[[], bool]) -> None:
        """Fix all of a large set but a random window, and choose the window afresh."""
        best, fixed = self.best, len(self.pool.base.items)
        window = self.random.sample(
            range(fixed, len(best.items)), max((len(best.items) - fixed) // 8, _MOST_MOVABLE // 2)
        )
        pool = self.pool.problem.pool(np.delete(best.items, window), items)
        runs = {Run(), *(Run(*self._rule()) for _ in range(_MOVES))}
        paths = sorted(grow(pool, sorted(runs)), key=lambda path: -path.worth)
        self.offer(paths)
        if len(window) <= _MOST_MOVABLE:
            self._walk(pool, grow(pool, [Run(script=tuple(best.items[sorted(window)].tolist()))]) + paths, running)

    def _walk(self, pool: Pool, starts: list[Path], running: Callable[[], bool]) -> None:
        """Each walker goes to its best new neighbour, even a worse one, until the record has stood for a while."""
        walkers = [starts[0], *self.random.choices(starts, k=_WALKERS - 1)]
        record, idle = starts[0].worth, 0
        while idle < _PATIENCE and running():
            paths = grow(pool, [self._move(pool, walker) for walker in walkers for _ in range(_MOVES)])
            pool.problem.meter.effort.tensors(4 * len(paths))
            self.offer(paths)
            for walker in range(_WALKERS):
                for path in sorted(paths[walker * _MOVES :][:_MOVES], key=lambda path: -path.worth):
                    if (key := frozenset(path.items.tolist())) not in self.visited:
                        self.visited.add(key)
                        walkers[walker] = path
                        break
            highest = max(path.worth for path in paths)
            record, idle = max(record, highest), 0 if highest > record + _NOISE * abs(record) else idle + 1

    def _move(self, pool: Pool, path: Path) -> Run:
        random, items = self.random, path.items[len(pool.base.items) :].tolist()
        random.shuffle(items)
        if random.random() < 0.25 and len(pool.items):  # what no longer fits behind the newcomer falls out
            return Run(*self._rule(), script=(int(random.choice(pool.items)), *items[random.randint(0, 1) :]))
        dropped = random.randint(1, 3) if random.random() < 0.9 else len(items) // 2
        banned = frozenset(items[: min(random.randint(1, dropped + 1), dropped)])
        return Run(*(self._rule() if dropped > 1 else (0.0, 0.0)), script=tuple(items[dropped:]), banned=banned)

    def _rule(self) -> tuple[float, float]:
        """An exponent and a price."""
        exponent, factor = self.random.choice(_RULES) if self.pool.problem.knapsacks else (0.0, 0.0)
        return exponent, factor * self.price
