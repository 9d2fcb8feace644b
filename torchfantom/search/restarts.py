"""The way out of local optima where moves are dear: descents from random roundings of the fractional set.

With long rows, the work pays for too few sweeps to anneal. A small set's relaxation has only a few dozen items, and the
best set is mostly among them.
"""

import numpy as np

from torchfantom.engine.loop import grown
from torchfantom.engine.runs import Runs
from torchfantom.rules.contract import NOTHING
from torchfantom.search import cores
from torchfantom.search.elite import Elite
from torchfantom.search.walker import BREADTH

_STARTS = 16
_MOST_ITEMS = 64  # of a set: a larger one has so many local optima that no random start ends near the best
_LEAST_SHARE = 0.02  # so that every item may be drawn


def restart(elite: Elite, hints: cores.Hints, allowance: float, random: np.random.Generator) -> None:
    pool, best = elite.pool, elite.best.items
    stop = pool.problem.meter.effort.spent + allowance
    is_present = np.isfinite(cores.only_present(hints, elite).ceilings) | np.isin(pool.items, pool.reserve)
    places = np.flatnonzero(is_present)
    if len(best) > _MOST_ITEMS or not 0 < len(places) <= cores.core_size(pool, len(best)):
        return
    # Each order draws the items without replacement, in proportion to their shares.
    waits = random.exponential(size=(_STARTS, len(places))) / np.maximum(hints.shares[places], _LEAST_SHARE)
    present = pool.only(places)
    starts = [
        pool.added(path) for path in grown(present, Runs.of(each=_STARTS, scripts=present.items[waits.argsort()]))
    ]
    core = cores.open_core(pool, best, NOTHING, np.concatenate([present.items, *starts]), goes_far=True)
    for start in starts:
        walker = cores.walker_on(core, start, random)
        if not walker.has_work_left(stop):
            return
        walker.descend(BREADTH, elite.slack, stop)
        elite.offer(walker.items)
