"""Walks without heat: the descent to a local optimum, and tabu search."""

import numpy as np

from torchfantom.search import state
from torchfantom.search.walker import ALL_RIVALS, SLICE_STEPS, Scan, Walker

_TENURE = (1, 6)  # the least and the most moves for which an item that has moved stays where it is
_PATIENCE = 12
_TOLL_STEP = 0.3  # for each move


def descend(walker: Walker, breadth: int, slack: float, stop: float) -> None:
    """Make improving moves within all limits, until none is left or the work reaches `stop`."""
    meter, items, ended = walker.site.problem.meter, np.arange(len(walker.chosen)), False
    while not ended and meter.effort.spent < stop and not meter.expired:
        if walker.site.compiled:
            walker.sweep(items, SLICE_STEPS, 0.0, breadth, slack)
            walker.report()
            ended = walker.walk.quiet >= len(items)
        else:
            ended = not step(walker, ALL_RIVALS, slack, stop)


def step(walker: Walker, breadth: int, slack: float, stop: float) -> bool:
    """Make the best move within all limits, if it improves."""
    items = np.arange(len(walker.chosen))
    found = walker.scan(items, breadth, slack, crosses=False, stop=stop)
    if not found.scores.max(initial=0) > 0:
        return False
    _make_best(walker, items, found)
    return True


def tabu_search(walker: Walker, slack: float, stop: float, random: np.random.Generator) -> None:
    """Where each move has all prices computed anew, always make the best one, but none that undoes a recent one.

    It ends after some moves without a record, or when the work reaches `stop`.
    """
    meter, idle, turn = walker.site.problem.meter, 0, 0
    free_from = np.zeros(len(walker.chosen), np.int64)  # [core]
    while idle < _PATIENCE and meter.effort.spent < stop and not meter.expired:
        record, turn = walker.walk.record, turn + 1
        walker.walk.barred[:] = free_from > turn
        items = np.flatnonzero(~walker.walk.barred)
        found = walker.scan(items, ALL_RIVALS, slack, crosses=True)
        if found.scores.max(initial=-np.inf) > -np.inf:
            moved = _make_best(walker, items, found)
            free_from[moved] = turn + 1 + random.integers(*_TENURE, len(moved))
        walker.adjust_tolls(_TOLL_STEP)
        idle = 0 if walker.walk.record > record + slack else idle + 1
    walker.walk.barred[:] = False


def _make_best(walker: Walker, items: np.ndarray, found: Scan) -> np.ndarray:
    """Return the items that have moved."""
    best = found.scores.argmax()
    moved = np.array([item for item in (found.rivals[best], items[best]) if item != state.NONE])
    walker.flip(moved, float(found.changes[best]))
    return moved
