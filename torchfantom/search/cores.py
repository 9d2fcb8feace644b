"""Choosing the items among which the search moves."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from torchfantom.engine.problem import Pool
from torchfantom.kernels import compiled
from torchfantom.kernels.cores import core_limit_for_tensors
from torchfantom.kernels.ranking import top
from torchfantom.rules.contract import Rule
from torchfantom.runtime.effort import SECOND
from torchfantom.search.compiled_walker import CompiledWalker
from torchfantom.search.core_problem import CoreProblem
from torchfantom.search.elite import Elite, Found
from torchfantom.search.tabu import TabuWalker
from torchfantom.search.walker import Walker
from torchfantom.terms.contract import Term

_LEAST_CORE, _CORE_PER_MEMBER = 1000, 6
_LIGHT_PART, _MOST_LIGHT = 4, 8000
_MOVING_SHARE = 0.75  # of a core, at most, is the set itself
_MOST_SURVEYED = 50_000
_RANKING_ENTRIES = 30  # the work of ranking one item
_PRESENT = 0.01  # the share of the fractional set from which an item belongs in a core
_PRESENT_PER_MEMBER = 2


class Hints(NamedTuple):
    """What the certificate knows about the pool's items."""

    ceilings: np.ndarray  # [pool]: no set that has the item is worth more than this, if it is below the bound
    shares: np.ndarray  # [pool]: the relaxation's fractional set
    place_prices: np.ndarray  # [pool]: what each item's share of the hard rules is worth
    duals: dict[Rule, np.ndarray]  # the multipliers of each rule's rows


def core_limit(pool: Pool, size: int, *, goes_far: bool) -> int:
    parts: list[Term | Rule] = [*(part for _, part in pool.problem.term.parts()), *pool.rules]
    limits = [limit for part in parts if (limit := part.core_limit(size, goes_far=goes_far)) is not None]
    if not compiled.IN_USE:
        limits.append(core_limit_for_tensors(size, goes_far=goes_far))
    return max(min(limits), 2)


def core_size(pool: Pool, size: int, run_work: float = 0.0) -> int:
    """A smaller core gets more sweeps from the same work, so it grows with the work of a run."""
    limit = core_limit(pool, size, goes_far=True)
    light = min(limit // _LIGHT_PART, _MOST_LIGHT)  # short rows are quick to sweep, so more of them can be afforded
    return int(min(math.sqrt(max(run_work / SECOND, 1)) * max(_LEAST_CORE, _CORE_PER_MEMBER * size, light), limit))


def contenders(pool: Pool, hints: Hints | None, value: float, most: int) -> np.ndarray:
    """The positions of the `most` promising items that a set worth more than `value` may have, in that order."""
    useful = np.flatnonzero(pool.useful & (hints is None or hints.ceilings >= value))
    pool.problem.meter.effort.tensors(calls=4, entries=len(pool.items) + _RANKING_ENTRIES * min(most, len(useful)))
    if hints is None:  # the items that are best alone are often all alike, so every other one is from anywhere
        anywhere = np.random.default_rng(0).choice(useful, min(most, len(useful)), replace=False)
        return blend([useful[top(pool.gains[useful], most)], anywhere], most)
    promise = np.where(hints.shares[useful] > _PRESENT, np.inf, hints.ceilings[useful])
    return useful[top(promise, most)]


def only_present(hints: Hints, elite: Elite) -> Hints:
    """Hints that rule out every item but those of the fractional set and of the good sets.

    A vertex of a linear program has few more items than a set, so the most promising others stay too.
    """
    is_kept = (hints.shares > _PRESENT) | np.isin(elite.pool.items, elite.items())
    is_kept[top(hints.ceilings, _PRESENT_PER_MEMBER * len(elite.best.items))] = True
    return hints._replace(ceilings=np.where(is_kept, hints.ceilings, -np.inf))


def outsiders(pool: Pool, hints: Hints | None, found: Found) -> np.ndarray:
    """The items outside a set that a better set may have, the most promising first."""
    items = pool.items[contenders(pool, hints, found.value, max(_MOST_SURVEYED, _CORE_PER_MEMBER * len(found.items)))]
    return pool.problem.system.outside(found.items, items)


def blend(rankings: list[np.ndarray], count: int) -> np.ndarray:
    """The first `count` distinct items, taking from each ranking in turn."""
    items = np.concatenate([ranking[:count] for ranking in rankings])
    ranks = np.concatenate([np.arange(len(ranking[:count])) for ranking in rankings])
    merged = items[np.argsort(ranks, kind="stable")]
    return merged[np.sort(np.unique(merged, return_index=True)[1])][:count]


def windows(chosen: np.ndarray, limit: int, random: np.random.Generator) -> list[tuple[np.ndarray, np.ndarray]]:
    """A set that would fill most of a core moves a part at a time. Each window is the part, and the rest."""
    order = random.permutation(chosen)
    parts = np.array_split(np.arange(len(chosen)), max(-(-len(chosen) // max(int(_MOVING_SHARE * limit), 1)), 1))
    return [(order[part], np.delete(order, part)) for part in parts]


def open_core(
    pool: Pool, moving: np.ndarray, staying: np.ndarray, others: np.ndarray, *, goes_far: bool
) -> CoreProblem:
    fixed = np.concatenate([pool.base.items, staying])
    return CoreProblem(pool.problem, fixed, np.union1d(moving, others), moving, goes_far=goes_far)


def walker_on(core: CoreProblem, chosen: np.ndarray, random: np.random.Generator) -> Walker:
    return CompiledWalker(core, core.moves, chosen, random) if core.moves else TabuWalker(core, chosen)


def survey(
    pool: Pool, chosen: np.ndarray, others: np.ndarray, stop: float, random: np.random.Generator
) -> Iterator[tuple[Walker, np.ndarray]]:
    """Walkers at the set `chosen`, for a block of `others` at a time, until the work reaches `stop`."""
    meter, limit = pool.problem.meter, core_limit(pool, len(chosen), goes_far=False)
    for moving, staying in windows(chosen, limit, random):
        step = max(limit - len(moving), 1)
        for start in range(0, max(len(others), 1), step):
            if meter.effort.spent >= stop or meter.expired:
                return
            core = open_core(pool, moving, staying, others[start : start + step], goes_far=False)
            yield walker_on(core, moving, random), staying
