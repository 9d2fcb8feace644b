"""Deciding which gains to compute: lazily by their bounds, or from a random sample."""

from collections.abc import Sequence
from typing import NamedTuple, Protocol

import numpy as np

from torchfantom.engine import steps
from torchfantom.engine.problem import NOT_FINITE, Pool


class Run(NamedTuple):
    """One greedy run. It adds the feasible item of highest score among those with gain > 0 and gain ≥ threshold · cost.

    The score is gain / cost^exponent − price · cost. Runs that differ only in `threshold` share a lane until they part.
    """

    exponent: float = 0.0
    price: float = 0.0
    script: tuple[int, ...] = ()  # items to add first, in this order, where they are feasible and have a positive gain
    banned: frozenset[int] = frozenset()
    threshold: float = 0.0


class Frontier(Protocol):
    ledger: steps.Ledger
    heads: np.ndarray  # the lanes that are live at the start

    def advance(self, answers: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Given the gains last asked for: the forks, moves and asks of the next round, each `[2, count]`."""

    def lanes_of_runs(self) -> np.ndarray: ...


def lane_bytes(pool: Pool) -> int:
    """The most host memory that one lane's bookkeeping takes."""
    ledger = pool.problem.objective.n + pool.room.slots.nbytes + 16 * pool.most
    return 64 + ledger + steps.ENTRY.itemsize * len(pool.items)


def _ledger(pool: Pool, lanes: int, heads: np.ndarray) -> steps.Ledger:
    system = pool.problem.system
    ledger = steps.Ledger(
        system.starts,
        system.groups,
        system.costs,
        slots=np.empty((lanes, len(pool.room.slots)), np.int32),
        funds=np.empty((lanes, len(pool.room.funds))),
        blocked=np.zeros((lanes, system.n), bool),
        sizes=np.zeros(lanes, np.int64),
        items=np.empty((lanes, pool.most), np.int64),
        gains=np.empty((lanes, pool.most)),
    )
    ledger.slots[heads], ledger.funds[heads] = pool.room.slots, pool.room.funds
    return ledger


def _ranking(pool: Pool, exponent: float, price: float) -> tuple[np.ndarray, np.ndarray]:
    """The bytes of the entries of the useful items, best first, and their costs."""
    if (exponent, price) not in pool.rankings:
        useful = pool.gains > 0
        items, gains = pool.items[useful], pool.gains[useful]
        scores, ranked = np.empty(len(items)), np.empty(len(items), steps.ENTRY)
        steps.score_all(exponent, price, gains, pool.relative_cost[items], scores)
        order = (-scores).argsort()  # the heaps break ties
        ranked["score"], ranked["gain"], ranked["item"] = scores[order], gains[order], items[order]
        pool.rankings[exponent, price] = ranked.view(np.uint8), pool.relative_cost[items[order]]
    return pool.rankings[exponent, price]


class Lazy:
    """Old gains bound new ones, so only the items whose bounds could still win are refreshed, in growing batches.

    `runs` that can share a lane must be adjacent, with ascending thresholds.
    """

    def __init__(self, pool: Pool, runs: Sequence[Run]) -> None:
        self.meter = pool.problem.meter
        heads = [lane for lane, run in enumerate(runs) if not lane or run[:-1] != runs[lane - 1][:-1]]
        rules = list(dict.fromkeys(run[:2] for run in runs))
        self.heads = np.array(heads)
        self.ledger = _ledger(pool, len(runs), self.heads)
        counters = np.zeros((len(runs), steps.SCRIPT_END + 1), np.int64)
        script: list[int] = []
        for lane, end in zip(heads, [*heads[1:], len(runs)], strict=True):
            run = runs[lane]
            counters[lane, steps.END], counters[lane, steps.RULE] = end, rules.index(run[:2])
            counters[lane, steps.SCRIPT :] = len(script), len(script) + len(run.script)
            script.extend(run.script)
            if run.banned:
                self.ledger.blocked[lane, list(run.banned)] = True
        ranked, ranked_cost = (np.array(part) for part in zip(*(_ranking(pool, *rule) for rule in rules), strict=True))
        count = len(ranked_cost[0])
        self.queues = steps.Queues(
            pool.relative_cost,
            rules=np.array(rules, float),
            ranked=ranked.view(steps.ENTRY),
            ranked_cost=ranked_cost,
            heaps=np.empty((len(runs), count), steps.ENTRY),
            script=np.array(script, np.int64),
            thresholds=np.array([run.threshold for run in runs], float),
            counters=counters,
        )
        pairs = min(pool.problem.stride, len(runs) * (count + 1))
        forks, moves, asks = (np.empty((2, length), np.int64) for length in (len(runs), len(runs), pairs))
        self.round = steps.Round(forks, moves, asks, np.empty(pairs))
        self.least_batch = pool.problem.least_batch

    def advance(self, answers: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        forks, moves, asks, rise = steps.advance(self.ledger, self.queues, self.round, answers, self.least_batch)
        if rise == np.inf:
            raise ValueError(NOT_FINITE)
        self.meter.rise = max(self.meter.rise, rise)
        return self.round.forks[:, :forks], self.round.moves[:, :moves], self.round.asks[:, :asks]

    def lanes_of_runs(self) -> np.ndarray:
        """A lane that was ever live has a record of its own; the runs after it, up to the next such lane, share it."""
        lanes = np.arange(len(self.ledger.sizes))
        return np.maximum.accumulate(np.where(self.queues.counters[:, steps.END] != 0, lanes, 0))


class Sampled:
    """One lane that takes the best of `size` random feasible items at each step."""

    def __init__(self, pool: Pool, size: int, random: np.random.Generator) -> None:
        self.heads = np.zeros(1, np.int64)
        self.ledger = _ledger(pool, 1, self.heads)
        self.items, self.size, self.random, self.stride = pool.items, size, random, pool.problem.stride
        self.sample, self.gains = pool.items[:0], np.empty(0)

    def advance(self, answers: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        if not np.isfinite(answers).all():
            raise ValueError(NOT_FINITE)
        self.gains = np.concatenate([self.gains, answers])
        moves = self.sample[:0]
        if len(self.gains) == len(self.sample):
            self.ledger.blocked[0, self.sample[self.gains <= 0]] = True  # their gains can only fall
            gains = np.where(self._admitted(self.sample), self.gains, 0)
            if gains.max(initial=0) > 0:
                moves = self.sample[[gains.argmax()]]
                steps.commit(self.ledger, 0, moves[0], gains.max())
            self.sample, self.gains = self._draw(), np.empty(0)
        asks = self.sample[len(self.gains) :][: self.stride]
        return np.empty((2, 0), np.int64), np.stack([0 * moves, moves]), np.stack([0 * asks, asks])

    def lanes_of_runs(self) -> np.ndarray:
        return self.heads

    def _draw(self) -> np.ndarray:
        if self.ledger.sizes[0] == self.ledger.items.shape[1]:
            return self.items[:0]
        drawn = self.random.choice(self.items, min(2 * self.size, len(self.items)), replace=False)
        drawn = drawn[self._admitted(drawn)]
        if len(drawn) < self.size:  # most items are out by now, so drop them all
            self.items = self.items[self._admitted(self.items)]
            drawn = self.random.permutation(self.items)
        return np.sort(drawn[: self.size])

    def _admitted(self, items: np.ndarray) -> np.ndarray:
        verdicts = np.empty(len(items), bool)
        steps.admitted(self.ledger, 0, items, verdicts)
        return verdicts
