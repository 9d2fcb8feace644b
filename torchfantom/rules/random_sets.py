"""Feasible sets that owe nothing to the objective."""

import numpy as np

from torchfantom.rules.contract import Start
from torchfantom.rules.driving import host_tracker
from torchfantom.rules.system import System

_BOLDNESS = 2.0  # the most that an item may cost, in even shares of what is left, until the set is full
_PART = 4  # of the places left, one in so many are filled before that share is worked out again
_WINDOW_PER_PLACE, _LEAST_WINDOW = 8, 256  # items that are looked at for them


def random_set(system: System, start: Start, size: int, random: np.random.Generator) -> np.ndarray | None:
    """Up to `size` of the pool's items, or as many as the minimums need, taken in random order where they fit.

    Items that would use up a budget too soon are passed over at first, so that the set gets about that large.
    It is `None` if it has missed the minimums.
    """
    items = start.items[0]
    tracker = host_tracker(system.rules, start)
    size = min(size, start.most)
    order = random.permutation(len(items))
    is_taken, taken = np.zeros(len(items), bool), list[int]()

    def take(places: np.ndarray, most: int, needed: bool) -> np.ndarray:
        found = tracker.take(places, max(most, 0), needed)
        is_taken[places[found]] = True
        taken.extend(items[places[found]].tolist())
        return found

    def take_modestly(most: int, needed: bool) -> None:
        done = 0
        while system.knapsacks and done < len(order) and len(taken) < most and needed == tracker.misses_minimum():
            places_left = max(size - len(taken), 1)
            count = -(-places_left // _PART)
            window = order[done : done + max(_WINDOW_PER_PLACE * count, _LEAST_WINDOW)]
            share = system.budgets.left(np.r_[start.base, taken].astype(np.int64)) * _BOLDNESS / places_left
            modest = np.flatnonzero((system.budgets.costs[items[window]] <= share).all(1) & ~is_taken[window])
            found = take(window[modest], count, needed)
            done += modest[found[-1]] + 1 if len(found) == count else len(window)

    take_modestly(start.most, True)
    while tracker.misses_minimum():
        if not len(take(order[~is_taken[order]], start.most - len(taken), True)):
            return None
    take_modestly(size, False)
    take(order[~is_taken[order]], size - len(taken), False)
    return np.array(taken, np.int64)
