"""The last descent, over the whole pool."""

import numpy as np

from torchfantom.kernels.ranking import top
from torchfantom.search import cores
from torchfantom.search.elite import Elite
from torchfantom.search.walker import ALL_RIVALS, BREADTH, Walker

_MOST_PAIRS = 2_000_000  # of a member and another item, up to which every swap is priced


def polish(elite: Elite, hints: cores.Hints | None, allowance: float, random: np.random.Generator) -> None:
    """Improve the best set until no add, drop or swap does, or the work runs out."""
    pool, start = elite.pool, None
    stop = pool.problem.meter.effort.spent + allowance
    while start is not elite.best:
        start = elite.best
        others = cores.outsiders(pool, hints, start)
        breadth = ALL_RIVALS if len(start.items) * len(others) <= _MOST_PAIRS else BREADTH
        for walker, staying in cores.survey(pool, start.items, others, stop, random):
            if walker.step(breadth, elite.slack, stop):
                elite.offer(staying, walker.items)
            if elite.best is not start:
                _press_on(elite, walker, staying, breadth, stop, random)
                break


def _press_on(
    elite: Elite, surveyor: Walker, staying: np.ndarray, breadth: int, stop: float, random: np.random.Generator
) -> None:
    """A survey's prices are sure only for its first move, so the descent goes on at a core of its best items."""
    pool = elite.pool
    moving = surveyor.items
    surveyed = surveyor.core.items
    scores = surveyor.scan(np.arange(len(surveyed)), BREADTH, elite.slack, may_break=False).scores
    hopeful = surveyed[top(scores, max(cores.core_size(pool, len(moving)) - len(moving), 1))]
    walker = cores.walker_on(cores.open_core(pool, moving, staying, hopeful, goes_far=True), moving, random)
    walker.descend(breadth, elite.slack, stop)
    elite.offer(staying, walker.items)
