"""Finding the items that complete a set to one which meets the minimums, within all limits."""

import math

import numpy as np
import scipy.sparse as sp

from torchfantom.rules.conflicts.rule import Conflicts
from torchfantom.rules.contract import Start
from torchfantom.rules.driving import host_tracker
from torchfantom.rules.system import System, of_kind
from torchfantom.runtime.effort import SECOND
from torchfantom.runtime.highs import Highs, Undecided
from torchfantom.runtime.meter import Meter

_MOST_ROUNDS = 300  # of cuts, for the limits that an integer program cannot state
_MOST_WORK = 10 * SECOND  # after which no further round begins, unless there is a time limit
_DEGREE_SAMPLE = 512  # items among which each one's conflicts are counted
_STALE = 0.85  # they are counted again once only this share of the items is left
_ITEM_COST = 1e-3  # beside an item's share of the budgets, so that no free item is taken without need
_TRIED_AT_ONCE = 1024  # items, between looks at the clock
_RANKINGS = 100  # of the items, while a set of the largest size is filled


def completion(system: System, base: np.ndarray, items: np.ndarray, meter: Meter) -> np.ndarray | None:
    """A cheap choice of `items` that completes `base`, or `None` if there is none.

    It raises `Undecided` or `OutOfTime` if it gives up.
    """
    if system.knapsacks:
        items = items[np.argsort(system.relative_costs(items), kind="stable")]
    found = first_fit(system, base, items, meter)
    if found is not None or system.is_simple:
        return found
    items = system.addable(base, items)
    found = _greedy_cover(system, base, items, meter)
    if found is None and of_kind(Conflicts, system.limits):
        found = _fewest_conflicts_first(system, base, items, meter)
    return _by_program(system, base, items, meter) if found is None else found


def first_fit(system: System, base: np.ndarray, items: np.ndarray, meter: Meter | None = None) -> np.ndarray | None:
    """Take `items` in order where they fit and a minimum needs them.

    If the system `is_simple` and the cheapest items come first, this is the cheapest completion.
    """
    items, room = system.outside(base, items), system.room(base)
    tracker = host_tracker(system.rules, Start.of_one(base, items, room))
    is_free, taken = np.ones(len(items), bool), list[int]()
    while tracker.misses_minimum():  # overlapping groups may be filled with fewer items than the size needs
        before, free = len(taken), np.flatnonzero(is_free)
        for first in range(0, len(free), _TRIED_AT_ONCE):
            if meter and not system.is_linear:  # only the other rules take long
                meter.check()
            places = free[first : first + _TRIED_AT_ONCE]
            taken += places[tracker.take(places, room - len(taken), True)].tolist()
            if not tracker.misses_minimum():
                break
        if len(taken) == before:
            return None
        is_free[taken] = False
    return items[taken]


def _greedy_cover(system: System, base: np.ndarray, items: np.ndarray, meter: Meter) -> np.ndarray | None:
    """Take the items that do most for the minimums, for their share of the size and of the budgets."""
    counts, room = system.counts, system.room(base)
    tracker = host_tracker(system.rules, Start.of_one(base, items, room))
    member, shares = counts.membership.matrix(items), system.relative_costs(items) + 1 / max(room, 1)
    step = _items_per_ranking(system, room)
    taken = items[:0]  # places
    while tracker.misses_minimum():
        meter.check()
        owed = counts.needs(np.concatenate([base, items[taken]]))
        free = np.delete(np.arange(len(items)), taken)
        free = free[np.argsort(-(member @ owed / shares)[free], kind="stable")]
        found = tracker.take(free, min(step, room - len(taken)), True)
        if not len(found):
            return None
        taken = np.concatenate([taken, free[found]])
    return items[taken]


def _fewest_conflicts_first(system: System, base: np.ndarray, items: np.ndarray, meter: Meter) -> np.ndarray | None:
    """Take the items that rule out the fewest of those that are left, going by a sample of them."""
    room, rules = system.room(base), of_kind(Conflicts, system.limits)
    tracker = host_tracker(system.rules, Start.of_one(base, items, room))
    step = _items_per_ranking(system, room)
    free, taken = np.arange(len(items)), items[:0]  # places
    ranked = math.inf  # how many were free at the last ranking
    while tracker.misses_minimum():
        meter.check()
        if len(free) < _STALE * ranked:
            sample = items[free[:: len(free) // _DEGREE_SAMPLE + 1]]
            degrees = sum(rule.graph(items[free], sample).sum(1) for rule in rules)
            free = free[np.argsort(degrees, kind="stable")]
            ranked = len(free)
        found = tracker.take(free, min(step, room - len(taken)), True)
        if not len(found):
            return None
        taken = np.concatenate([taken, free[found]])
        newest, free = items[free[found]], np.delete(free, found)
        for rule in rules:
            free = free[~rule.excluded(newest, items[free])]
    return items[taken]


def _items_per_ranking(system: System, room: int) -> int:
    return 1 + min(room, max(system.least, system.counts.minimums.sum())) // _RANKINGS


def _by_program(system: System, base: np.ndarray, items: np.ndarray, meter: Meter) -> np.ndarray | None:
    """By an integer program. What it cannot state is checked afterwards, and cut off if it is violated."""
    if not len(items):
        return None
    counts, budgets = system.counts, system.budgets
    shares = budgets.costs[items] / np.maximum(budgets.left(base), np.finfo(float).tiny)  # [items, knapsacks]
    usage = sp.hstack([counts.membership.matrix(items), sp.csr_array(np.c_[shares, np.ones(len(items))])], format="csr")
    limits = np.r_[counts.room(base), np.ones(budgets.count), system.room(base)]
    needs = np.r_[counts.needs(base), np.zeros(budgets.count), max(system.least - len(base), 0)]
    program = Highs(usage.T, limits, np.zeros(len(items)), np.ones(len(items)), meter, needs)
    column_of = np.zeros(system.n, np.int64)
    column_of[items] = np.arange(len(items))
    stop = meter.effort.spent + _MOST_WORK if meter.deadline == math.inf else math.inf
    for _ in range(_MOST_ROUNDS):
        if meter.effort.spent > stop:
            break
        columns = program.whole(-shares.sum(1) - _ITEM_COST)
        if columns is None:
            return None
        found = items[columns]
        if not system.violation(np.concatenate([base, found])):
            return found
        for members, most in _cuts(system, base, found, items, meter):
            program.limit(column_of[members], most)
    raise Undecided


def _cuts(
    system: System, base: np.ndarray, found: np.ndarray, items: np.ndarray, meter: Meter
) -> list[tuple[np.ndarray, int]]:
    """Limits that every feasible set keeps and `found` does not: each is some of the items, and the most of them."""
    cuts = []
    for rule in of_kind(Conflicts, system.limits):
        cut_off = np.zeros(system.n, bool)
        for pair in found[np.transpose(sp.triu(rule.graph(found, found)).coords)]:
            if not cut_off[pair].all():
                meter.check()
                cuts.append((rule.clique_around(pair, items, meter), 1))
                cut_off[cuts[-1][0]] = True
    if cuts:
        return cuts
    for item in found:  # leave out every item without which the set is still infeasible
        meter.check()
        rest = found[found != item]
        found = rest if system.violation(np.concatenate([base, rest])) else found
    return [(found, len(found) - 1)]
