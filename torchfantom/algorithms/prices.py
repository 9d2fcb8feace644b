"""Further ways to weigh gain against cost, as lanes of the engine."""

import numpy as np

from torchfantom.engine.loop import grow
from torchfantom.engine.problem import Path, Pool
from torchfantom.engine.runs import Run

_EXPONENTS = (0.25, 0.5, 0.75)
_CAPS = (np.inf, 0.5, 0.05)  # of the budget; one item that takes most of it can hide every better set
_POINTS = 6
_FIRST_RATIO = 2.5
_ZOOMS = 5


def try_prices(pool: Pool, worth: float, allowance: float) -> list[Path]:
    """Sets by gain / cost^α and by gain − price · cost.

    The peak in price can be very narrow, so the grid zooms in on it. No price above a good set's `worth` is useful.
    """
    meter, costs = pool.problem.meter, pool.relative_cost[pool.items]
    stop = meter.effort.spent + allowance
    found = grow(pool, [Run(exponent=exponent) for exponent in _EXPONENTS])
    bans = dict.fromkeys(frozenset(pool.items[costs > cap].tolist()) for cap in _CAPS)
    grids = {banned: worth / _FIRST_RATIO ** np.arange(_POINTS) for banned in bans}
    records = dict.fromkeys(grids, (-np.inf, 0.0))  # the best worth under each ban, and its price
    ratio = _FIRST_RATIO
    for _ in range(_ZOOMS):
        runs = [Run(price=price, banned=banned) for banned, grid in grids.items() for price in grid.tolist()]
        paths = grow(pool, runs)
        found += paths
        for run, path in zip(runs, paths, strict=True):
            records[run.banned] = max(records[run.banned], (path.worth, run.price))
        if meter.effort.spent > stop:
            break
        ratio **= 2 / (_POINTS + 1)
        offsets = np.r_[-_POINTS // 2 : 0, 1 : _POINTS // 2 + 1]
        grids = {banned: price * ratio**offsets for banned, (_, price) in records.items()}
    return found
