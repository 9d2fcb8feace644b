"""FANTOM's unconstrained step: the best subset of a greedy set."""

from itertools import combinations

import numpy as np

from torchfantom.engine.loop import grow
from torchfantom.engine.problem import Pool
from torchfantom.engine.runs import Paths, Runs
from torchfantom.rules.contract import NOTHING
from torchfantom.terms.driving import PADDING

_MOST_ENUMERATED = 10


def best_among_subsets(pool: Pool, paths: Paths, random: np.random.Generator) -> Paths:
    """For each problem, the best of its sets and of their subsets that keep the pool's base. Among equals, the first.

    Subsets are searched only in a single problem. In a batch, a problem that needs that is left short.
    """
    best = paths.best_of_each()
    if pool.problem.term.monotone or pool.is_short:  # then no subset is better, or most are infeasible
        return best
    # No subset is worth more than its items alone, or than the set without each item's worst effect.
    is_member, worth = paths.items != PADDING, paths.worth
    alone = pool.first_gains[paths.problems[:, None], pool.places(paths.items)].sum(1, where=is_member)
    harm = -pool.problem.term.least_losses(paths.problems, paths.items).clip(max=0).sum(1, where=is_member)
    promise = np.where(harm > 0, np.minimum(alone, worth + harm), -np.inf)
    doubtful = np.flatnonzero(promise > best.worth[paths.problems])
    if pool.problem.batch:
        best.is_short[paths.problems[doubtful]] = True
        return best
    searched = set()
    for path in doubtful[np.argsort(-worth[doubtful], kind="stable")]:
        added = paths.items[path, is_member[path]]
        if promise[path] > best.worth[0] and frozenset(added) not in searched and not pool.problem.meter.expired:
            searched.add(frozenset(added))
            subset = _best_subset(pool, added, best.worth[0] - worth[path], random)
            best = subset if subset and subset.worth[0] > best.worth[0] else best
    return best


def _best_subset(pool: Pool, added: np.ndarray, lag: float, random: np.random.Generator) -> Paths | None:
    """`None` if no subset is better than the set by more than its `lag`."""
    term, base = pool.problem.term, pool.base.items
    pool.problem.meter.effort.evaluate(term.costs, len(base) + len(added))
    losses = term.losses(np.concatenate([base, added]))[len(base) :]
    if -np.minimum(losses, 0).sum() <= lag:
        return None
    # An item that adds to all the others adds to any of them, so it is in some best subset.
    sure, doubtful = np.concatenate([base, added[losses >= 0]]), added[losses < 0]
    search = _enumerate if len(doubtful) <= _MOST_ENUMERATED else _double_greedy
    kept = added[(losses >= 0) | np.isin(added, search(pool, sure, doubtful, random))]
    return grow(pool.only(np.isin(pool.items, kept)), Runs.of(scripts=kept[None]))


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
