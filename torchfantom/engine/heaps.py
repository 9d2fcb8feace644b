"""Hands runs to the compiled loop of `_heaps.pyx`."""

from typing import TYPE_CHECKING

import numpy as np

from torchfantom.engine.problem import Pool
from torchfantom.engine.runs import Paths, Runs
from torchfantom.kernels import compiled
from torchfantom.rules.driving import compiled_tracker
from torchfantom.terms.contract import Lanes
from torchfantom.terms.driving import compiled_state, replay

if TYPE_CHECKING or compiled.LOADED:
    from torchfantom.engine._heaps import Heaps

BYTES_PER_ITEM = 25  # of a lane: an entry of its heap, and whether the item is closed


def follow(pool: Pool, runs: Runs) -> Paths:
    term = pool.problem.term
    meter = pool.problem.meter
    base = pool.base.items
    problems = runs.problems[runs.kinds]
    state = compiled_state(term, Lanes(problems, len(base) + pool.most))
    if len(base):
        replay(state, base, record=False)
        state.fork(1 + np.flatnonzero(np.diff(runs.kinds)), 0)  # each kind starts as one lane
    tracker = compiled_tracker(pool.rules, pool.start(problems))
    heaps = Heaps(state, tracker, pool, runs, term.costs.stride(term.device))
    with meter.bar("choosing", None, "gains") as advance:

        def must_stop(new_queries: int) -> bool:
            advance(new_queries)
            return meter.expired

        paths = Paths(*heaps.run(not (state.calls_back or tracker.calls_back), must_stop))
    meter.rise = max(meter.rise, heaps.rise)
    meter.effort.greedy(term.costs, heaps.queries, heaps.adds, len(base) + pool.most / 2)
    return paths
