"""Deciding which gains to compute: lazily by their bounds, or from a random sample."""

from collections.abc import Sequence
from itertools import chain
from typing import Protocol

import numpy as np

from torchfantom.engine import steps
from torchfantom.engine.heap import ENTRY
from torchfantom.engine.ledger import BESIDE, Ledger, Reserve, admitted, take
from torchfantom.engine.problem import NOTHING, Pool
from torchfantom.engine.runs import Run, Scoring
from torchfantom.terms.lanes import NOT_FINITE

_LANE_BYTES = 64  # of a lane's record
_STEP_BYTES = 16  # an item and its gain


class Frontier(Protocol):
    ledger: Ledger
    heads: np.ndarray  # the lanes that are live at the start

    def advance(self, answers: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Given the gains last asked for: the forks, moves and asks of the next round, each `[2, count]`."""

    def lanes_of_runs(self) -> np.ndarray: ...


def lane_bytes(pool: Pool) -> int:
    """The most host memory that one lane's bookkeeping takes."""
    ledger = pool.problem.term.n + 2 * pool.room.slots.nbytes + len(pool.reserve) + _STEP_BYTES * pool.most
    return _LANE_BYTES + ledger + ENTRY.itemsize * len(pool.items)


def new_ledger(pool: Pool, lanes: int, heads: np.ndarray) -> Ledger:
    system, room = pool.problem.system, pool.room
    ledger = Ledger(
        starts=system.starts,
        groups=system.groups,
        costs=system.costs,
        slots=np.empty((lanes, len(room.slots)), np.int32),
        funds=np.empty((lanes, len(room.funds))),
        blocked=np.zeros((lanes, system.n), bool),
        sizes=np.zeros(lanes, np.int64),
        items=np.empty((lanes, pool.most), np.int64),
        gains=np.empty((lanes, pool.most)),
        least=room.least,
        surplus=room.slots - room.needs,
        missing=np.full(lanes, room.needs.sum(dtype=np.int64)),
        completing=np.zeros(lanes, bool),
        reserve=_new_reserve(pool, lanes),
    )
    ledger.slots[heads], ledger.funds[heads] = room.slots, room.funds
    return ledger


def _new_reserve(pool: Pool, lanes: int) -> Reserve:
    system, items = pool.problem.system, pool.reserve
    holds = np.ones((lanes, len(items)), bool)
    places, slots, funds = NOTHING, np.empty((lanes, 0), np.int32), np.empty((lanes, 0))
    if len(items):
        places = np.full(system.n, BESIDE)
        places[items] = np.arange(len(items))
        room = system.room(np.concatenate([pool.base.items, items]))
        slots, funds = np.tile(room.slots, (lanes, 1)), np.tile(room.funds, (lanes, 1))
    return Reserve(items=items, places=places, holds=holds, sizes=np.full(lanes, len(items)), slots=slots, funds=funds)


def _ranking(pool: Pool, scoring: Scoring) -> tuple[np.ndarray, np.ndarray]:
    """The bytes of the entries of the useful items, best first, and their costs."""
    if scoring not in pool.rankings:
        useful = pool.useful
        items, gains = pool.items[useful], pool.gains[useful]
        scores, ranked = np.empty(len(items)), np.empty(len(items), ENTRY)
        steps.score_all(*scoring, gains, pool.relative_cost[items], scores)
        pool.problem.meter.effort.tensors(calls=2, entries=len(items), passes=8)
        order = (-scores).argsort()  # the heaps break ties
        ranked["score"], ranked["gain"], ranked["item"] = scores[order], gains[order], items[order]
        pool.rankings[scoring] = ranked.view(np.uint8), pool.relative_cost[items[order]]
    return pool.rankings[scoring]


class Lazy:
    """Old gains bound new ones, so only the items whose bounds could still win are refreshed, in growing batches.

    `kinds` numbers the runs' kinds. Runs of one kind must be adjacent, with ascending thresholds.
    """

    def __init__(self, pool: Pool, runs: Sequence[Run], kinds: np.ndarray) -> None:
        term, self.meter = pool.problem.term, pool.problem.meter
        self.heads = np.flatnonzero(np.diff(kinds, prepend=-1))
        leaders = [runs[lane] for lane in self.heads.tolist()]
        by_gain = [Run().scoring] if pool.room.is_short else []
        scorings = list(dict.fromkeys([*by_gain, *(run.scoring for run in leaders)]))
        self.ledger = new_ledger(pool, len(runs), self.heads)
        records = np.zeros(len(runs), steps.RECORD)
        records["end"][self.heads] = np.append(self.heads[1:], len(runs))
        records["scoring"][self.heads] = [scorings.index(run.scoring) for run in leaders]
        script = [item for run in leaders for item in run.script]
        borders = np.cumsum([0, *(len(run.script) for run in leaders)])
        records["script"][self.heads], records["script_end"][self.heads] = borders[:-1], borders[1:]
        banned = np.fromiter(chain.from_iterable(run.banned for run in leaders), np.int64)
        self.ledger.blocked[self.heads.repeat([len(run.banned) for run in leaders]), banned] = True
        rankings = [_ranking(pool, scoring) for scoring in scorings]
        ranked, ranked_cost = map(np.array, zip(*rankings, strict=True))
        useful = ranked_cost.shape[1]
        self.queues = steps.Queues(
            relative_cost=pool.relative_cost,
            scorings=np.array(scorings, float),
            ranked=ranked.view(ENTRY),
            ranked_cost=ranked_cost,
            heaps=np.empty((len(runs), useful), ENTRY),
            script=np.array(script, np.int64),
            thresholds=np.array([run.threshold for run in runs], float),
            records=records,
        )
        pairs = min(term.costs.stride(term.device), len(runs) * (useful + 1))
        forks, moves, asks = (np.empty((2, length), np.int64) for length in (len(runs), len(runs), pairs))
        self.round = steps.Round(
            forks=forks, moves=moves, asks=asks, bounds=np.empty(pairs), counts=np.zeros(3, np.int64)
        )
        self.least_batch = term.costs.least_batch(term.device)

    def advance(self, answers: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        rise = steps.advance(self.ledger.address, self.queues.address, self.round.address, answers, self.least_batch)
        if rise == np.inf:
            raise ValueError(NOT_FINITE)
        self.meter.rise = max(self.meter.rise, rise)
        forks, moves, asks = self.round.counts.tolist()
        return self.round.forks[:, :forks], self.round.moves[:, :moves], self.round.asks[:, :asks]

    def lanes_of_runs(self) -> np.ndarray:
        """A lane that was ever live has a record of its own; the runs after it, up to the next such lane, share it."""
        lanes = np.arange(len(self.ledger.sizes))
        return np.maximum.accumulate(np.where(self.queues.records["end"] != steps.UNUSED, lanes, 0))


class Sampled:
    """One lane that takes the best of `size` random feasible items at each step."""

    def __init__(self, pool: Pool, size: int, random: np.random.Generator) -> None:
        self.heads = np.zeros(1, np.int64)
        self.ledger = new_ledger(pool, 1, self.heads)
        self.all_items, self.items, self.size, self.random = pool.items, pool.items, size, random
        self.spent = np.zeros(pool.problem.term.n, bool)  # the items that have no positive gain left
        self.requeued = -1  # the size of the set when it last began to complete it
        self.stride = pool.problem.term.costs.stride(pool.problem.term.device)
        self.sample, self.gains = pool.items[:0], np.empty(0)

    def advance(self, answers: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        if not np.isfinite(answers).all():
            raise ValueError(NOT_FINITE)
        self.gains = np.concatenate([self.gains, answers])
        moves = self.sample[:0]
        if len(self.gains) == len(self.sample):
            self.spent[self.sample[self.gains <= 0]] = True  # their gains can only fall
            gains = np.where(self._admitted(self.sample), self.gains, -np.inf)
            if gains.max(initial=-np.inf) > -np.inf:
                moves = self.sample[[gains.argmax()]]
                take(self.ledger.address, moves[0], gains.max())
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
        is_short = self.ledger.missing[0] or self.ledger.sizes[0] < self.ledger.least
        if not len(drawn) and is_short and self.requeued < self.ledger.sizes[0]:
            self.ledger.completing[0], self.requeued, self.items = True, self.ledger.sizes[0], self.all_items
            return self._draw()
        return np.sort(drawn[: self.size])

    def _admitted(self, items: np.ndarray) -> np.ndarray:
        verdicts = np.empty(len(items), bool)
        admitted(self.ledger.address, items, verdicts)
        return verdicts if self.ledger.completing[0] else verdicts & ~self.spent[items]
