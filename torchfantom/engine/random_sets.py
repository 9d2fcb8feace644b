"""Feasible sets that owe nothing to the objective."""

import numpy as np

from torchfantom.engine.frontier import new_ledger
from torchfantom.engine.ledger import Ledger, take_in_order
from torchfantom.engine.problem import Pool

_BOLDNESS = 2.0  # the most that an item may cost, in even shares of what is left, until the set is full


def random_set(pool: Pool, size: int, random: np.random.Generator) -> np.ndarray:
    """Up to `size` of the pool's items, or as many as the minimums need, taken in random order where they fit.

    Items that would use up a budget too soon are passed over at first, so that the set gets about that large.
    """
    ledger, problem = new_ledger(pool, 1, np.zeros(1, np.int64)), pool.problem
    order, size = random.permutation(pool.items), min(size, pool.most)
    if pool.room.is_short:
        ledger.completing[0] = True
        _take(pool, ledger, order, size, pool.most)
        if problem.system.is_short(np.concatenate([pool.base.items, _items(ledger)])):
            return problem.completion
        ledger.completing[0] = False
    _take(pool, ledger, order, size, size)
    return _items(ledger)


def _take(pool: Pool, ledger: Ledger, order: np.ndarray, size: int, most: int) -> None:
    system = pool.problem.system
    for boldness in (_BOLDNESS, np.inf):
        start = 0
        while start < len(order) and (before := ledger.sizes[0]) < most:
            start += take_in_order(
                ledger.address, order[start:], size, most if system.is_linear else before + 1, boldness
            )
            if system.oracles:
                ledger.blocked[:] |= ~system.oracles_allow(system.mask([pool.base.items, _items(ledger)]))
            for rule in system.aparts:
                ledger.blocked[0] |= rule.excludes(_items(ledger)[before:])


def _items(ledger: Ledger) -> np.ndarray:
    return ledger.items[0, : ledger.sizes[0]]
