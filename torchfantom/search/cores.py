"""Choosing the items among which the search moves."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from torchfantom.engine.problem import Pool
from torchfantom.engine.ranking import top
from torchfantom.kernels import native
from torchfantom.rules.apart import MOST_PAIRED
from torchfantom.runtime.effort import SECOND
from torchfantom.search.elite import Found
from torchfantom.search.site import Site
from torchfantom.search.walker import Walker
from torchfantom.terms.defaults import listed_core_limit

_LEAST_CORE, _CORE_PER_MEMBER = 1000, 6
_LIGHT_PART, _MOST_LIGHT = 4, 8000
_MOVING_SHARE = 0.75  # of a core, at most, is the set itself
_MOST_SURVEYED = 50_000
_RANKING_ENTRIES = 30  # the work of ranking one item
_PRESENT = 0.01  # the share of the fractional set from which an item belongs in a core


class Hints(NamedTuple):
    """What the certificate knows about the pool's items."""

    ceilings: np.ndarray  # [pool]: no set that has the item is worth more than this, if it is below the bound
    shares: np.ndarray  # [pool]: the relaxation's fractional set
    rents: np.ndarray  # [pool]: what each item's seats in its groups are worth
    prices: np.ndarray  # [knapsacks]: what the whole of each one's funds is worth


def core_limit(pool: Pool, size: int, *, roams: bool) -> int:
    limits = [part.core_limit(size, roams=roams) for _, part in pool.problem.term.parts()]
    if pool.problem.system.oracles or not native.fuses():
        limits.append(listed_core_limit(size, roams=roams))
    if pool.problem.system.aparts and roams:
        limits.append(MOST_PAIRED)
    return max(min(limits), 2)


def core_size(pool: Pool, size: int, run_work: float = 0.0) -> int:
    """A smaller core gets more sweeps from the same work, so it grows with the work of a run."""
    limit = core_limit(pool, size, roams=True)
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


def only_present(hints: Hints) -> Hints:
    """Hints that rule out every item outside the fractional set."""
    return hints._replace(ceilings=np.where(hints.shares > _PRESENT, hints.ceilings, -np.inf))


def outsiders(pool: Pool, hints: Hints | None, found: Found) -> np.ndarray:
    """The items outside a set that a better set may have, the most promising first."""
    items = pool.items[contenders(pool, hints, found.value, max(_MOST_SURVEYED, _CORE_PER_MEMBER * len(found.items)))]
    return items[~pool.problem.system.mask([found.items])[0, items]]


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


def open_site(pool: Pool, moving: np.ndarray, staying: np.ndarray, others: np.ndarray, *, roams: bool) -> Site:
    """On a GPU, tensor code prices the whole pool's moves, and only the small core of a walk comes to the host."""
    fuses = native.fuses() if roams else native.on_host(pool.problem.term.device)
    fixed = np.concatenate([pool.base.items, staying])
    return Site(pool.problem, fixed, np.union1d(moving, others), moving, roams=roams, fuses=fuses)


def survey(
    pool: Pool, chosen: np.ndarray, others: np.ndarray, stop: float, random: np.random.Generator
) -> Iterator[tuple[Walker, np.ndarray]]:
    """Walkers at the set `chosen`, for a block of `others` at a time, until the work reaches `stop`."""
    meter, limit = pool.problem.meter, core_limit(pool, len(chosen), roams=False)
    for moving, staying in windows(chosen, limit, random):
        step = max(limit - len(moving), 1)
        for start in range(0, max(len(others), 1), step):
            if meter.effort.spent >= stop or meter.expired:
                return
            site = open_site(pool, moving, staying, others[start : start + step], roams=False)
            walker = Walker(site, moving, random)
            yield walker, staying
