"""What a random set is worth, beside which a certificate is to be read."""

import numpy as np

from torchfantom.engine.problem import Pool

_SETS = 4


def random_value(pool: Pool, size: int, seed: int) -> float:
    """The mean value of a few random feasible sets, which add up to `size` items to the base."""
    term, random = pool.problem.term, np.random.default_rng(seed)
    sets = [np.sort(np.concatenate([pool.base.items, pool.random_set(size, random)])) for _ in range(_SETS)]
    for items in sets:
        pool.problem.meter.effort.evaluate(term.costs, len(items))
    return float(np.mean([term.value(items) for items in sets]))
