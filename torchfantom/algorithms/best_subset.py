"""FANTOM's unconstrained step: the best subset of a greedy set."""

from itertools import combinations

import numpy as np

from torchfantom.engine.loop import grow
from torchfantom.engine.problem import NOTHING, Path, Pool
from torchfantom.engine.runs import Run

_MOST_ENUMERATED = 10


def best_among_subsets(pool: Pool, paths: list[Path], random: np.random.Generator) -> Path:
    """The best of these sets and of their subsets that keep the pool's base. Among equals, the first."""
    term, fixed = pool.problem.term, len(pool.base.items)
    paths = sorted(paths, key=lambda path: -path.worth)
    best = paths[0]
    if term.monotone or pool.room.is_short:  # then no subset is better, or most are infeasible
        return best
    alone = np.zeros(term.n)
    alone[pool.items] = pool.gains
    for path in paths:
        added = path.items[fixed:]
        # No subset is worth more than its items alone, or than the set without each item's worst effect.
        if pool.base.worth + alone[added].sum() <= best.worth or pool.problem.meter.expired:
            continue
        if path.worth - np.minimum(term.least_gains(added), 0).sum() <= best.worth:
            continue
        pool.problem.meter.effort.evaluate(term.costs, len(path.items))
        losses = term.losses(path.items)[fixed:]
        if path.worth - np.minimum(losses, 0).sum() > best.worth:
            # An item that adds to all the others adds to any of them, so it is in some best subset.
            sure, doubtful = np.concatenate([pool.base.items, added[losses >= 0]]), added[losses < 0]
            search = _enumerate if len(doubtful) <= _MOST_ENUMERATED else _double_greedy
            kept = added[(losses >= 0) | np.isin(added, search(pool, sure, doubtful, random))]
            subset = grow(pool.only(np.isin(pool.items, kept)), [Run(script=tuple(kept.tolist()))])[0]
            best = max(best, subset, key=lambda path: path.worth)
    return best


def _value(pool: Pool, *parts: np.ndarray) -> float:
    term, items = pool.problem.term, np.concatenate(parts)
    pool.problem.meter.effort.evaluate(term.costs, len(items))
    return term.value(items)


def _enumerate(pool: Pool, sure: np.ndarray, doubtful: np.ndarray, random: np.random.Generator) -> np.ndarray:
    best, best_value = doubtful, -np.inf
    for subset in (np.array(c, np.int64) for size in range(len(doubtful)) for c in combinations(doubtful, size)):
        if pool.problem.meter.expired:
            break
        if (value := _value(pool, sure, subset)) > best_value:
            best, best_value = subset, value
    return best


def _double_greedy(pool: Pool, sure: np.ndarray, doubtful: np.ndarray, random: np.random.Generator) -> np.ndarray:
    """Buchbinder, Feldman, Naor and Schwartz's randomized rule: half of the best subset's value, in expectation."""
    kept = NOTHING
    low, high = _value(pool, sure), _value(pool, sure, doubtful)
    for position in range(len(doubtful)):
        if pool.problem.meter.expired:
            break
        item, rest = doubtful[position : position + 1], doubtful[position + 1 :]
        with_it, without_it = _value(pool, sure, kept, item), _value(pool, sure, kept, rest)
        keep, drop = max(with_it - low, 0), max(without_it - high, 0)
        if random.random() * (keep + drop) < keep or not drop:
            kept, low = np.concatenate([kept, item]), with_it
        else:
            high = without_it
    return kept
