"""Further ways to weigh gain against cost, as lanes of the engine."""

import numpy as np

from torchfantom.engine.loop import grown
from torchfantom.engine.problem import Path, Pool
from torchfantom.engine.runs import Runs
from torchfantom.terms.driving import padded

_EXPONENTS = np.array([0.25, 0.5, 0.75])
_CAPS = (np.inf, 0.5, 0.05)  # of the budget; one item that takes most of it can hide every better set
_POINTS = 6
_FIRST_RATIO = 2.5
_ZOOMS = 5


def try_prices(pool: Pool, worth: float, allowance: float) -> list[Path]:
    """Sets by gain / cost^α and by gain − price · cost.

    The peak in price can be very narrow, so the grid zooms in on it. No price above a good set's `worth` is useful.
    """
    meter = pool.problem.meter
    stop = meter.effort.spent + allowance
    found = grown(pool, Runs.of(each=len(_EXPONENTS), exponents=_EXPONENTS))
    too_dear = {len(items): items for items in (pool.items[pool.costs[0] > cap] for cap in _CAPS)}
    banned, bans = padded(list(too_dear.values())).repeat(_POINTS, 0), np.arange(len(too_dear))
    grids = np.tile(worth / _FIRST_RATIO ** np.arange(_POINTS), (len(bans), 1))  # [bans, points]
    records, best_prices = np.full(len(bans), -np.inf), np.zeros(len(bans))  # under each ban
    ratio = _FIRST_RATIO
    for _ in range(_ZOOMS):
        paths = grown(pool, Runs.of(each=grids.size, prices=grids.ravel(), banned=banned))
        found += paths
        worths = np.reshape([path.worth for path in paths], grids.shape)
        best_prices = np.where(worths.max(1) >= records, grids[bans, worths.argmax(1)], best_prices)
        records = np.maximum(records, worths.max(1))
        if meter.effort.spent > stop:
            break
        ratio **= 2 / (_POINTS + 1)
        grids = np.outer(best_prices, ratio ** np.r_[-_POINTS // 2 : 0, 1 : _POINTS // 2 + 1])
    return found
