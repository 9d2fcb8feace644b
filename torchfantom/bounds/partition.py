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
    ranked = top(slopes, most if len(room) == 1 else len(slopes))
    if not needs.any():
        ranked = ranked[slopes[ranked] > 0]
    by_group = np.argsort(group[ranked], kind="stable")
    groups = group[ranked[by_group]]
    place = np.empty(len(ranked), int)  # each item's rank within its group
    place[by_group] = np.arange(len(ranked)) - np.searchsorted(groups, groups)
    limit, need = room[group[ranked]], np.append(needs[:-1], 0)[group[ranked]]
    needed, optional = ranked[place < need], ranked[(need <= place) & (place < limit)]
    gaining = int((slopes[optional] > 0).sum())
    count = min(max(gaining, least - len(needed)), most - len(needed), len(optional))
    full = len(needed) + count == most and count <= gaining
    price = slopes[optional[max(count - 1, 0)]] if (full and gaining) or count > gaining else 0.0
    shares, duals = np.zeros(len(slopes)), np.zeros(len(room))
    shares[needed] = shares[optional[:count]] = 1
    missed, last_needed = ranked[place == limit], ranked[place == need - 1]
    duals[group[missed]] = np.maximum(slopes[missed] - price, 0)
    duals[group[last_needed]] += np.minimum(slopes[last_needed] - price, 0)
    duals[-1] = price
    return shares, duals
