"""Feasible sets that owe nothing to the objective."""

import numpy as np

from torchfantom.engine import steps
from torchfantom.engine.frontier import new_ledger
from torchfantom.engine.problem import Pool

_BOLDNESS = 2.0  # the most that an item may cost, in even shares of what is left, until the set is full


def random_set(pool: Pool, size: int, random: np.random.Generator) -> np.ndarray:
    """Up to `size` of the pool's items, taken in random order where they fit.

    Items that would use up a budget too soon are passed over at first, so that the set gets about that large.
    """
    ledger, system = new_ledger(pool, 1, np.zeros(1, np.int64)), pool.problem.system
    order, size = random.permutation(pool.items), min(size, pool.most)
    for boldness in (_BOLDNESS, np.inf):
        start = 0
        while start < len(order) and ledger.sizes[0] < size:
            goal = ledger.sizes[0] + 1 if system.oracles else size
            start += steps.take_in_order(ledger, order[start:], size, goal, boldness)
            if system.oracles:
                ledger.blocked[:] |= ~system.oracles_allow(system.mask([pool.base.items, _items(ledger)]))
    return _items(ledger)


def _items(ledger: steps.Ledger) -> np.ndarray:
    return ledger.items[0, : ledger.sizes[0]]
