"""What each lane has used of the linear limits, and so what it may add.

Under minimums a lane keeps a reserve: items that would complete its set. An item may join only if it fits beside the
reserve, or in the place of one of its items, which is then released. Releasing the dearest one that can go keeps the
reserve the cheapest completion. So under one partition, a size and one budget, no item is refused without need.
"""

import numpy as np

from torchfantom.kernels.structs import (
    Flags,
    FlagTable,
    FloatTable,
    Ints,
    IntTable,
    ShortInts,
    ShortTable,
    Struct,
    reader,
)
from torchfantom.runtime.compiler import compiled

Array = np.ndarray
BESIDE, REFUSED = -1, -2  # in place of a position in the reserve


class Reserve(Struct):
    items: Ints  # [reserve], dearest first; empty if no choice can stand in the way of the minimums
    places: Ints  # [items]: each one's position there, or BESIDE
    holds: FlagTable  # [lanes, reserve]: those not yet released
    sizes: Ints  # [lanes]: how many that is
    slots: ShortTable  # [lanes, groups] left beside the set and the reserve
    funds: FloatTable  # [lanes, knapsacks], likewise


class Ledger(Struct):
    starts: Ints  # [items + 1]: an item's limited groups are groups[starts[item]:starts[item + 1]]
    groups: Ints
    costs: FloatTable  # [items, knapsacks]
    slots: ShortTable  # [lanes, groups] left
    funds: FloatTable  # [lanes, knapsacks] left
    blocked: FlagTable  # [lanes, items]: chosen, banned, or refused by a rule that is not linear
    sizes: Ints  # [lanes]
    items: IntTable  # [lanes, largest set], in order of choice
    gains: FloatTable  # [lanes, largest set]

    least: int  # the smallest size
    surplus: ShortInts  # [groups]: a group is short while it has more slots left than this
    missing: Ints  # [lanes]: by how many items the groups are short in all
    completing: Flags  # [lanes]: whether it takes only items that the minimums need, whatever they gain
    reserve: Reserve


read_ledger = reader(Ledger)


@compiled(inline=True)
def is_short(ledger: Ledger, lane: int) -> bool:
    return ledger.missing[lane] > 0 or ledger.sizes[lane] < ledger.least


@compiled(inline=True)
def is_needed(ledger: Ledger, lane: int, item: int) -> bool:
    """Whether the item is in a group that is short, or the set would be too small even with those filled."""
    needed = ledger.sizes[lane] + ledger.missing[lane] < ledger.least
    for entry in range(ledger.starts[item], ledger.starts[item + 1]):
        needed |= ledger.slots[lane, ledger.groups[entry]] > ledger.surplus[ledger.groups[entry]]
    return needed


@compiled(inline=True)
def fits(ledger: Ledger, lane: int, item: int) -> bool:
    """Whether the item is within the limits, and needed if the lane is completing."""
    for knapsack in range(ledger.costs.shape[1]):
        if ledger.costs[item, knapsack] > ledger.funds[lane, knapsack]:
            return False
    if ledger.blocked[lane, item]:
        return False
    for entry in range(ledger.starts[item], ledger.starts[item + 1]):
        if ledger.slots[lane, ledger.groups[entry]] <= 0:
            return False
    return not ledger.completing[lane] or is_needed(ledger, lane, item)


@compiled(inline=True)
def admits(ledger: Ledger, lane: int, item: int) -> bool:
    """Whether the item fits, and the minimums can still be met after it."""
    return fits(ledger, lane, item) and (not ledger.reserve.sizes[lane] or _displaced(ledger, lane, item) != REFUSED)


@compiled(inline=True)
def _is_in(ledger: Ledger, item: int, group: int) -> bool:
    found = False
    for entry in range(ledger.starts[item], ledger.starts[item + 1]):
        found |= ledger.groups[entry] == group
    return found


@compiled(inline=True)
def _can_replace(ledger: Ledger, lane: int, item: int, other: int) -> bool:
    """Whether the set and the reserve stay feasible with the item in the place of `other`, which may be BESIDE."""
    slots, replaces = ledger.reserve.slots[lane], other != BESIDE
    for knapsack in range(ledger.costs.shape[1]):
        refund = ledger.costs[other, knapsack] if replaces else 0.0
        if ledger.costs[item, knapsack] - refund > ledger.reserve.funds[lane, knapsack]:
            return False
    for entry in range(ledger.starts[item], ledger.starts[item + 1]):
        group = ledger.groups[entry]
        if slots[group] <= 0 and not (replaces and _is_in(ledger, other, group)):
            return False
    if not replaces:
        return ledger.sizes[lane] + ledger.reserve.sizes[lane] < ledger.items.shape[1]
    for entry in range(ledger.starts[other], ledger.starts[other + 1]):
        group = ledger.groups[entry]
        if slots[group] >= ledger.surplus[group] and not _is_in(ledger, item, group):
            return False
    return True


@compiled(inner=True)
def _displaced(ledger: Ledger, lane: int, item: int) -> int:
    """The position of the reserve's item that this one would release, or BESIDE, or REFUSED."""
    reserve = ledger.reserve
    held, own = reserve.holds[lane], reserve.places[item]
    if own != BESIDE and held[own]:
        return own
    for place in range(len(held)):
        if held[place] and _can_replace(ledger, lane, item, reserve.items[place]):
            return place
    return BESIDE if _can_replace(ledger, lane, item, BESIDE) else REFUSED


@compiled(inline=True)
def _charge(ledger: Ledger, slots: Array, funds: Array, item: int, count: int) -> None:
    for knapsack in range(len(funds)):
        funds[knapsack] -= count * ledger.costs[item, knapsack]
    for entry in range(ledger.starts[item], ledger.starts[item + 1]):
        slots[ledger.groups[entry]] -= count


@compiled(inner=True)
def commit(ledger: Ledger, lane: int, item: int, gain: float) -> None:
    """Add an item that the lane admits."""
    reserve = ledger.reserve
    if reserve.sizes[lane]:
        place = _displaced(ledger, lane, item)
        if place != BESIDE:
            _charge(ledger, reserve.slots[lane], reserve.funds[lane], reserve.items[place], -1)
            reserve.holds[lane, place] = False
            reserve.sizes[lane] -= 1
        _charge(ledger, reserve.slots[lane], reserve.funds[lane], item, 1)
    for entry in range(ledger.starts[item], ledger.starts[item + 1]):
        ledger.missing[lane] -= ledger.slots[lane, ledger.groups[entry]] > ledger.surplus[ledger.groups[entry]]
    _charge(ledger, ledger.slots[lane], ledger.funds[lane], item, 1)
    ledger.blocked[lane, item] = True
    ledger.items[lane, ledger.sizes[lane]], ledger.gains[lane, ledger.sizes[lane]] = item, gain
    ledger.sizes[lane] += 1


@compiled(inline=True)
def copy_row(table: Array, target: int, source: int, length: int) -> None:
    to, of = table[target], table[source]
    for column in range(length):
        to[column] = of[column]


@compiled(inner=True)
def copy_lane(ledger: Ledger, child: int, lane: int) -> None:
    reserve = ledger.reserve
    copy_row(ledger.slots, child, lane, ledger.slots.shape[1])
    copy_row(ledger.funds, child, lane, ledger.funds.shape[1])
    copy_row(ledger.blocked, child, lane, ledger.blocked.shape[1])
    copy_row(ledger.items, child, lane, ledger.sizes[lane])
    copy_row(ledger.gains, child, lane, ledger.sizes[lane])
    copy_row(reserve.holds, child, lane, reserve.holds.shape[1])
    copy_row(reserve.slots, child, lane, reserve.slots.shape[1])
    copy_row(reserve.funds, child, lane, reserve.funds.shape[1])
    ledger.sizes[child], ledger.missing[child] = ledger.sizes[lane], ledger.missing[lane]
    reserve.sizes[child] = reserve.sizes[lane]


@compiled()
def admitted(address: int, items: Array, verdicts: Array) -> None:
    """For the first lane of the ledger at this address, as are the next two."""
    for position in range(len(items)):
        verdicts[position] = admits(read_ledger(address), 0, items[position])


@compiled()
def take(address: int, item: int, gain: float) -> None:
    commit(read_ledger(address), 0, item, gain)


@compiled()
def take_in_order(address: int, items: Array, size: int, goal: int, boldness: float) -> int:
    """Add the items that the lane admits, until it holds `goal`. Return how many have been looked at.

    An item may cost `boldness` times an even share of the funds that are left for a set of `size`.
    """
    ledger = read_ledger(address)
    for position, item in enumerate(items):
        if ledger.sizes[0] >= goal:
            return position
        modest, places = True, max(size - ledger.sizes[0], 1)
        for knapsack in range(ledger.costs.shape[1]):
            modest &= ledger.costs[item, knapsack] * places / boldness <= ledger.funds[0, knapsack]
        if modest and admits(ledger, 0, item):
            commit(ledger, 0, item, 0.0)
    return len(items)
