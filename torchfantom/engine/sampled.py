"""Stochastic greedy: one lane that takes the best of a few random feasible items at each step."""

import numpy as np

from torchfantom.engine.loop import completed, lanes_that_fit
from torchfantom.engine.problem import Path, Pool
from torchfantom.engine.runs import Paths, Runs
from torchfantom.rules.driving import HostTracker, host_tracker
from torchfantom.runtime.meter import OutOfTime
from torchfantom.terms.contract import Lanes
from torchfantom.terms.driving import gains_of, host_state, replay


def grow_by_samples(pool: Pool, size: int, random: np.random.Generator) -> Path:
    term = pool.problem.term
    meter = pool.problem.meter
    base = pool.base.items
    run = Runs.of()
    lanes_that_fit(pool, 1)
    state = host_state(term, Lanes.of(1, len(base) + pool.most))
    replay(state, base, record=False)
    tracker = host_tracker(pool.rules, pool.start(run.problems))
    sampler = _Sampler(tracker, len(pool.items), max(size, 1), random)
    path, count = Paths.empty(run, pool.most, is_short=False), 0
    with meter.bar("choosing", pool.most, "items") as advance:
        while count < pool.most and len(sample := sampler.draw(count)):
            try:
                gains = gains_of(term, state, pool.items[sample], meter)
            except OutOfTime:
                break
            sampler.is_spent[sample[gains <= 0]] = True  # their gains can only fall
            best = gains.argmax(0, keepdims=True)
            if gains[best] > 0 or sampler.is_completing:
                sampler.take(sample[best])
                replay(state, pool.items[sample[best]], record=False)
                path.items[0, count], path.gains[0, count] = pool.items[sample[best[0]]], gains[best[0]]
                count += 1
                advance(1)
    path.is_short[0] = tracker.misses_minimum()
    return pool.whole(completed(pool, run, path))[0]


class _Sampler:
    def __init__(self, tracker: HostTracker, pool: int, size: int, random: np.random.Generator) -> None:
        self.tracker = tracker
        self.size = size
        self.random = random
        self.places = np.arange(pool)  # those that are not known to be out
        self.is_chosen = np.zeros(pool, bool)
        self.is_spent = np.zeros(pool, bool)  # no positive gain is left
        self.is_completing = False
        self.requeued_at = -1  # the size of the set when it last began to complete it

    def draw(self, count: int) -> np.ndarray:
        """Places in ascending order, for a set that has `count` items."""
        drawn = self._open(self.random.choice(self.places, min(2 * self.size, len(self.places)), replace=False))
        if len(drawn) < self.size:  # most items are out by now, so drop them all
            self.places = self._open(self.places)
            drawn = self.random.permutation(self.places)
        if not len(drawn) and self.tracker.misses_minimum() and self.requeued_at < count:
            self.is_completing = True
            self.requeued_at = count
            self.places = np.arange(len(self.is_chosen))
            return self.draw(count)
        return np.sort(drawn[: self.size])

    def take(self, places: np.ndarray) -> None:
        self.tracker.take(places, 1)
        self.is_chosen[places] = True

    def _open(self, places: np.ndarray) -> np.ndarray:
        places = places[~(self.is_chosen[places] | (self.is_spent[places] & (not self.is_completing)))]
        return places[self.tracker.admitted(places, self.is_completing)]
