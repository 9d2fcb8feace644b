"""Finding the items that complete a set to one which meets the minimums, within all limits."""

import numpy as np
import scipy.sparse as sp

from torchfantom.rules.system import System, relative_cost
from torchfantom.runtime.highs import Highs, Undecided
from torchfantom.runtime.meter import Meter

_CHUNK = 1024  # items that are sifted at once
_MOST_ROUNDS = 300  # of cuts, for the limits that an integer program cannot state
_ITEM_COST = 1e-3  # beside an item's share of the budgets, so that no free item is taken without need


def completion(system: System, base: np.ndarray, items: np.ndarray) -> np.ndarray | None:
    """A cheap choice of `items` that completes `base`, or `None` if there is none. It may raise `Undecided`."""
    items = items[system.addable(base)[items]]
    items = items[np.argsort(relative_cost(system.costs[items], system.budgets), kind="stable")]
    found = first_fit(system, base, items)
    if found is not None or system.is_simple:
        return found
    return _by_program(system, base, items)


def first_fit(system: System, base: np.ndarray, items: np.ndarray) -> np.ndarray | None:
    """Take `items` in order where they fit, first for the groups that are short and then for the size.

    If the system `is_simple` and the cheapest items come first, this is the cheapest completion.
    """
    room, taken = system.room(base), list[int]()
    slots, needs, funds = room.slots.copy(), room.needs.copy(), room.funds.copy()
    items = items[~system.mask([base])[0, items]]

    def take_from(chunk: np.ndarray, for_groups: bool) -> None:
        chosen = np.concatenate([base, np.array(taken, np.int64)])
        member = system.member(chunk)
        wanted = member @ (needs > 0) > 0 if for_groups else ~np.isin(chunk, chosen)
        chunk = chunk[wanted & (member @ (slots <= 0) == 0)]
        refused = system.refuses(chosen, chosen, chunk)
        for place, item in enumerate(chunk.tolist()):
            if len(taken) >= (room.size if for_groups else min(room.least, room.size)):
                return
            groups = system.groups_of(item)
            serves = not for_groups or (needs[groups] > 0).any()
            if serves and not refused[place] and slots[groups].all() and (system.costs[item] <= funds).all():
                taken.append(item)
                slots[groups] -= 1
                needs[groups] -= 1
                funds[:] -= system.costs[item]
                if not system.is_linear:
                    chosen = np.append(chosen, item)
                    refused |= system.refuses(chosen, chosen[-1:], chunk)

    for for_groups in (True, False):
        for start in range(0, len(items), _CHUNK):
            if (needs > 0).any() if for_groups else len(taken) < room.least:
                take_from(items[start : start + _CHUNK], for_groups)
        if (needs > 0).any():
            return None
    return np.array(taken, np.int64) if len(taken) >= room.least else None


def _by_program(system: System, base: np.ndarray, items: np.ndarray) -> np.ndarray | None:
    """By an integer program. What it cannot state is checked afterwards, and cut off if it is violated."""
    if not len(items):
        return None
    room = system.room(base)
    shares = system.costs[items] / np.maximum(room.funds, np.finfo(float).tiny)  # [items, knapsacks]
    usage = sp.hstack([system.member(items), sp.csr_array(np.c_[shares, np.ones(len(items))])], format="csr")
    limits = np.r_[room.slots, np.ones(len(room.funds)), room.size]
    needs = np.r_[room.needs, np.zeros(len(room.funds)), room.least]
    program = Highs(usage.T, limits, np.zeros(len(items)), np.ones(len(items)), Meter(progress=False), needs)
    column_of = np.zeros(system.n, np.int64)
    column_of[items] = np.arange(len(items))
    for _ in range(_MOST_ROUNDS):
        columns = program.whole(-shares.sum(1) - _ITEM_COST)
        if columns is None:
            return None
        found = items[columns]
        if not system.violation(np.concatenate([base, found])):
            return found
        for members, most in _cuts(system, base, found, items):
            program.limit(column_of[members], most)
    raise Undecided


def _cuts(system: System, base: np.ndarray, found: np.ndarray, items: np.ndarray) -> list[tuple[np.ndarray, int]]:
    """Limits that every feasible set keeps and `found` does not: each is some of the items, and the most of them."""
    cuts = []
    for rule in system.aparts:
        cut_off = np.zeros(system.n, bool)
        for pair in found[np.transpose(sp.triu(rule.graph(found, found)).coords)]:
            if not cut_off[pair].all():
                cuts.append((rule.clique_around(pair, items), 1))
                cut_off[cuts[-1][0]] = True
    if cuts:
        return cuts
    for item in found:  # leave out every item without which the set is still infeasible
        rest = found[found != item]
        found = rest if system.violation(np.concatenate([base, rest])) else found
    return [(found, len(found) - 1)]
