"""The compiled bookkeeping of the lanes: what each may add, which gain it needs next, and when it forks."""

from typing import Any, NamedTuple

import numpy as np

from torchfantom.runtime.compiler import compiled, monomorphic

Array = np.ndarray

# An item in a lane's queue. Its gain was computed when the lane held `size` items, and bounds all later ones.
ENTRY = np.dtype([("score", np.float64), ("gain", np.float64), ("item", np.int32), ("size", np.int32)])
_ONE = np.uint64(1)  # unsigned indices spare the check for negative ones
FREE = 1e-200  # the cost at which free items are ranked: ahead of all others, and by gain among themselves


class Ledger(NamedTuple):
    """The linear constraints, and what each lane has used of them."""

    starts: Array  # [items + 1]: an item's limited groups are groups[starts[item]:starts[item + 1]]
    groups: Array
    costs: Array  # [items, knapsacks]
    slots: Array  # [lanes, groups] left
    funds: Array  # [lanes, knapsacks] left
    blocked: Array  # [lanes, items]: chosen, banned, or refused by an oracle
    sizes: Array  # [lanes]
    items: Array  # [lanes, largest set], in order of choice
    gains: Array  # [lanes, largest set]


class Queues(NamedTuple):
    """Each lane's candidates, best bound first: a shared ranking by first gains, merged with a heap of later ones."""

    relative_cost: Array  # [items]
    rules: Array  # [rules, 2]: the exponent and the price in the score gain / cost^exponent − price · cost
    ranked: Array  # [rules, pool] of ENTRY
    ranked_cost: Array  # [rules, pool]
    heaps: Array  # [lanes, pool] of ENTRY
    script: Array  # the items that lanes try first, one lane's after another's
    thresholds: Array  # [lanes], ascending within a shared lane
    counters: Array  # [lanes, columns below]


# A lane stands for the runs from its own number up to END, which is 0 before the lane is used and -1 after.
END, RULE, CURSOR, HEAP, BATCH, SCRIPT, SCRIPT_END = range(7)


class Round(NamedTuple):
    """What the objective is to do next, in this order."""

    forks: Array  # [2, lanes]: new lanes and their parents
    moves: Array  # [2, lanes]: lanes and the items that they add
    asks: Array  # [2, pairs]: lanes and the items whose gains they need
    bounds: Array  # [pairs]: the previous gains of those items


@compiled(inline=True)
def _admits(ledger: Ledger, lane: int, item: int) -> bool:
    for knapsack in range(ledger.costs.shape[1]):
        if ledger.costs[item, knapsack] > ledger.funds[lane, knapsack]:
            return False
    if ledger.blocked[lane, item]:
        return False
    for entry in range(ledger.starts[item], ledger.starts[item + 1]):
        if ledger.slots[lane, ledger.groups[entry]] <= 0:
            return False
    return True


@compiled()
def admitted(ledger: Ledger, lane: int, items: Array, verdicts: Array) -> None:
    for position, item in enumerate(items):
        verdicts[position] = _admits(ledger, lane, item)


@compiled()
def commit(ledger: Ledger, lane: int, item: int, gain: float) -> None:
    for knapsack in range(ledger.costs.shape[1]):
        ledger.funds[lane, knapsack] -= ledger.costs[item, knapsack]
    for entry in range(ledger.starts[item], ledger.starts[item + 1]):
        ledger.slots[lane, ledger.groups[entry]] -= 1
    ledger.blocked[lane, item] = True
    ledger.items[lane, ledger.sizes[lane]], ledger.gains[lane, ledger.sizes[lane]] = item, gain
    ledger.sizes[lane] += 1


@compiled(inline=True)
def _score(exponent: float, price: float, gain: float, cost: float) -> float:
    if exponent == 1:
        gain /= max(cost, FREE)
    elif exponent != 0:
        gain /= max(cost, FREE) ** exponent
    return gain - price * cost


@compiled()
def score_all(exponent: float, price: float, gains: Array, costs: Array, scores: Array) -> None:
    for position in range(len(scores)):
        scores[position] = _score(exponent, price, gains[position], costs[position])


@compiled(inline=True)
def _precedes(score: float, item: int, other: Any) -> bool:
    """Ties go to the lowest index."""
    return (score > other.score) | ((score == other.score) & (item < other.item))


@compiled(inline=True)
def _lift(heap: Array, place: Any, score: float, gain: float, item: int, size: int) -> None:
    """Put an entry at the empty `place`, or as far above it as it belongs."""
    place = np.uint64(place)
    while place and _precedes(score, item, heap[(place - _ONE) >> _ONE]):
        heap[place] = heap[(place - _ONE) >> _ONE]
        place = (place - _ONE) >> _ONE
    entry = heap[place]
    entry.score, entry.gain, entry.item, entry.size = score, gain, item, size


@compiled(inline=True)
def _push(heap: Array, counters: Array, score: float, gain: float, item: int, size: int) -> None:
    counters[HEAP] += 1
    _lift(heap, counters[HEAP] - 1, score, gain, item, size)


@compiled(inline=True)
def _pop(heap: Array, counters: Array) -> None:
    """Move the gap at the top down to a leaf, which needs no branch on the data, and refill it with the last entry."""
    counters[HEAP] -= 1
    length, place, child = np.uint64(counters[HEAP]), np.uint64(0), _ONE
    while child + _ONE < length:
        child += np.uint64(_precedes(heap[child + _ONE].score, heap[child + _ONE].item, heap[child]))
        heap[place] = heap[child]
        place, child = child, child + child + _ONE
    if child < length:
        heap[place] = heap[child]
        place = child
    last = heap[length]
    _lift(heap, place, last.score, last.gain, last.item, last.size)


@compiled(inline=True)
def _settle(ledger: Ledger, queues: Queues, lane: int) -> bool:
    """Bring the lane's best admissible item to the top of its heap. An item turned down once stays out for good."""
    heap, counters, threshold = queues.heaps[lane], queues.counters[lane], queues.thresholds[lane]
    ranked, costs = queues.ranked[counters[RULE]], queues.ranked_cost[counters[RULE]]
    while True:
        cursor = counters[CURSOR]
        while cursor < len(ranked) and (not counters[HEAP] or ranked[cursor].score >= heap[0].score):
            entry = ranked[cursor]
            if entry.gain >= threshold * costs[cursor] and _admits(ledger, lane, entry.item):
                _push(heap, counters, entry.score, entry.gain, entry.item, 0)
            cursor += 1
        counters[CURSOR] = cursor
        if not counters[HEAP]:
            return False
        if heap[0].gain >= threshold * queues.relative_cost[heap[0].item] and _admits(ledger, lane, heap[0].item):
            return True
        _pop(heap, counters)


@compiled(inline=True)
def _copy_row(table: Array, target: int, source: int, length: int) -> None:
    to, of = table[target], table[source]
    for column in range(length):
        to[column] = of[column]


@compiled()
def _fork(ledger: Ledger, queues: Queues, lane: int, child: int) -> None:
    """Hand the runs from `child` on to a copy of the lane."""
    _copy_row(ledger.slots, child, lane, ledger.slots.shape[1])
    _copy_row(ledger.funds, child, lane, ledger.funds.shape[1])
    _copy_row(ledger.blocked, child, lane, ledger.blocked.shape[1])
    _copy_row(ledger.items, child, lane, ledger.sizes[lane])
    _copy_row(ledger.gains, child, lane, ledger.sizes[lane])
    _copy_row(queues.heaps, child, lane, queues.counters[lane, HEAP])
    _copy_row(queues.counters, child, lane, queues.counters.shape[1])
    ledger.sizes[child] = ledger.sizes[lane]
    queues.counters[lane, END] = child


@monomorphic
@compiled()
def advance(
    ledger: Ledger, queues: Queues, out: Round, answers: Array, least_batch: int
) -> tuple[int, int, int, float]:
    """Take in the gains that the last round asked for, and fill `out` with the next round.

    A lane adds its top item as soon as that item's gain is fresh: every other gain is at most its bound, so this is
    exactly greedy's choice. Return the numbers of forks, moves and asks, and the most by which a gain rose.
    """
    forks = moves = asks = 0
    rise, live = 0.0, 0
    for pair, gain in enumerate(answers):
        lane, item = out.asks[0, pair], out.asks[1, pair]
        counters, cost = queues.counters[lane], queues.relative_cost[item]
        rise = max(rise, gain - out.bounds[pair]) if np.isfinite(gain) else np.inf
        if counters[SCRIPT] < counters[SCRIPT_END]:
            counters[SCRIPT] += 1
            if gain > 0 and _admits(ledger, lane, item):
                commit(ledger, lane, item, gain)
                out.moves[0, moves], out.moves[1, moves] = lane, item
                moves += 1
        elif gain > 0:
            score = _score(queues.rules[counters[RULE], 0], queues.rules[counters[RULE], 1], gain, cost)
            _push(queues.heaps[lane], counters, score, gain, item, ledger.sizes[lane])
    for lane in range(len(ledger.sizes)):
        live += queues.counters[lane, END] > 0
    first_batch = max(least_batch // max(live, 1), 2)

    for lane in range(len(ledger.sizes)):  # a child comes after its parent, and so has its turn in the same round
        counters, heap, before = queues.counters[lane], queues.heaps[lane], asks
        while counters[END] > 0 and asks < len(out.bounds) and asks - before < max(counters[BATCH], first_batch):
            full = ledger.sizes[lane] == ledger.items.shape[1]
            if not full and counters[SCRIPT] < counters[SCRIPT_END]:
                if not _admits(ledger, lane, queues.script[counters[SCRIPT]]):
                    counters[SCRIPT] += 1
                    continue
                out.asks[0, asks], out.asks[1, asks], out.bounds[asks] = lane, queues.script[counters[SCRIPT]], np.inf
                asks += 1
                before = asks
                break
            if full or not _settle(ledger, queues, lane):
                counters[END] = counters[END] if asks > before else -1
                break
            item, gain = heap[0].item, heap[0].gain
            if heap[0].size != ledger.sizes[lane]:
                out.asks[0, asks], out.asks[1, asks], out.bounds[asks] = lane, item, gain
                asks += 1
                _pop(heap, counters)
                continue
            if asks > before:  # an item that is being refreshed may still beat this one
                break
            child = lane + 1
            while child < counters[END] and gain >= queues.thresholds[child] * queues.relative_cost[item]:
                child += 1
            if child < counters[END]:  # the item is too dear for the higher thresholds
                _fork(ledger, queues, lane, child)
                forked_now = forks and out.forks[0, forks - 1] == lane  # then the state is still at its parent
                out.forks[0, forks], out.forks[1, forks] = child, out.forks[1, forks - 1] if forked_now else lane
                forks += 1
            _pop(heap, counters)
            commit(ledger, lane, item, gain)
            out.moves[0, moves], out.moves[1, moves] = lane, item
            moves += 1
            counters[BATCH] //= 8
        counters[BATCH] = max(counters[BATCH], min(4 * (asks - before), 3 * (asks - before) // 2 + 4 * first_batch))
    return forks, moves, asks, rise
