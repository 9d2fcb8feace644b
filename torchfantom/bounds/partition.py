"""The linear program under one partition and a size, which sorting solves."""

import numpy as np

from torchfantom.kernels.ranking import top


def best_of_partition(
    slopes: np.ndarray, group: np.ndarray, room: np.ndarray, needs: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The shares `[items]` and the multipliers `[rows]`. The last row is the size, and the `group` of items in none.

    Each group's best items meet its need, and then the best of the others fill the set. The last item that is taken
    sets the price of a place, and a group's first to miss, or its last that is needed, the price of a place there.
    """
    most, least = int(room[-1]), int(needs[-1])
    has_groups = len(room) > 1
    optional = top(slopes, len(slopes) if has_groups else most)
    if not needs.any():
        optional = optional[slopes[optional] > 0]
    needed = missed = last_needed = optional[:0]
    if has_groups:
        ranked, groups = optional, group[optional]
        place = _places_within(groups)
        limit = room[groups]
        need = np.append(needs[:-1], 0)[groups]
        needed, optional = ranked[place < need], ranked[(need <= place) & (place < limit)]
        missed, last_needed = ranked[place == limit], ranked[place == need - 1]
    gaining = int(np.count_nonzero(slopes[optional] > 0))
    count = min(max(gaining, least - len(needed)), most - len(needed), len(optional))
    full = len(needed) + count == most and count <= gaining
    price = slopes[optional[max(count - 1, 0)]] if (full and gaining) or count > gaining else 0.0
    shares, duals = np.zeros(len(slopes)), np.zeros(len(room))
    shares[needed] = shares[optional[:count]] = 1
    if has_groups:
        duals[group[missed]] = np.maximum(slopes[missed] - price, 0)
        duals[group[last_needed]] += np.minimum(slopes[last_needed] - price, 0)
    duals[-1] = price
    return shares, duals


def _places_within(groups: np.ndarray) -> np.ndarray:
    """For each entry, how many of the same group come before it."""
    by_group = np.argsort(groups, kind="stable")
    places = np.empty(len(groups), int)
    places[by_group] = np.arange(len(groups)) - np.searchsorted(groups[by_group], groups[by_group])
    return places
