"""The compiled loops of a walk. Each takes the address of a `Walk`."""

import numpy as np

from torchfantom.kernels.moves.board import LOSS
from torchfantom.runtime.compiler import compiled
from torchfantom.search.moves import Move, best_move
from torchfantom.search.state import (
    NONE,
    Walk,
    arrive,
    ask,
    draw,
    flip,
    is_full,
    is_in,
    missing_after,
    priced_flip,
    read_walk,
)

Array = np.ndarray
_MOST_EVICTED = 8
_EVICTION_SAMPLE = 4  # members of a full group, of which the weakest is evicted
_NAP_MERIT = 2.0  # times the heat: an item sleeps for a sweep for each of these that its best move falls short
_LONGEST_NAP = 24
_TOLL_FALL = 0.4  # of the step by which a toll rises, so a budget that binds is exceeded some 30% of the time
_MOST_TOLL = 1e12  # times the least


@compiled(inline=True)
def _weakest_in(walk: Walk, group: int, joins: int) -> tuple[int, float]:
    """The member of a full group whose leaving costs least, and that cost."""
    weakest, least, count = NONE, np.inf, walk.seated[group]
    for turn in range(min(count, _EVICTION_SAMPLE)):
        place = turn if count <= _EVICTION_SAMPLE else draw(walk, count)
        member = walk.holders[walk.seats[walk.first_seats[group] + place]]
        loss = ask(walk, LOSS, member) - walk.rent_share * walk.rents[member]
        if walk.has_minimums:
            loss += walk.forfeit * (missing_after(walk, joins, member) - missing_after(walk, joins, NONE))
        if loss < least:
            weakest, least = member, loss
    return weakest, least


@compiled(inner=True)
def _force_in(walk: Walk, item: int, swap: Move) -> bool:
    """Make a swap that leaves some of the item's groups full, if it also pays for evicting a member of each."""
    evicted, count, score = walk.board.rivals, 1, swap.score
    evicted[0] = swap.rival
    for entry in range(walk.starts[item], walk.starts[item + 1]):
        group = walk.groups[entry]
        blocks = is_full(walk, group)
        for place in range(count):
            blocks = blocks and not is_in(walk, evicted[place], group)
        if blocks:
            member, loss = _weakest_in(walk, group, item)
            score -= loss
            if not score > 0 or count == _MOST_EVICTED:
                return False
            evicted[count] = member
            count += 1
    for place in range(count + 1):
        priced_flip(walk, evicted[place] if place < count else item)
    arrive(walk)
    return True


@compiled()
def adjust_tolls(address: int, step: float) -> None:
    """Budgets that are exceeded get dearer and the others cheaper, so that the walk stays near their edge.

    So does the forfeit for missing a minimum.
    """
    walk = read_walk(address)
    if walk.missing:
        walk.forfeit = min(walk.forfeit * (1 + step), _MOST_TOLL * walk.least_forfeit)
    else:
        walk.forfeit = max(walk.forfeit / (1 + step * _TOLL_FALL), walk.least_forfeit)
    for knapsack in range(len(walk.tolls)):
        if walk.spare[knapsack] < 0:
            walk.tolls[knapsack] = min(walk.tolls[knapsack] * (1 + step), _MOST_TOLL * walk.least_toll)
        else:
            walk.tolls[knapsack] = max(walk.tolls[knapsack] / (1 + step * _TOLL_FALL), walk.least_toll)
    arrive(walk)


@compiled()
def sweep(address: int, items: Array, steps: int) -> None:
    """Visit the items in turn for so many steps of work, and make each one's best move if its score is positive.

    With heat this is annealing. Without, it is a descent, which ends when no item has a move.
    """
    walk = read_walk(address)
    board, heat = walk.board, walk.heat
    stop = board.steps + steps
    while len(items) and board.steps < stop and (heat > 0 or walk.quiet < len(items)):
        if walk.cursor >= len(items):
            walk.cursor = 0
            walk.sweeps += 1
            adjust_tolls(address, walk.toll_step if heat else 0.0)
        item = items[walk.cursor]
        walk.cursor += 1
        walk.quiet += 1
        board.steps += 1
        if heat and walk.wakes[item] > walk.sweeps:
            continue
        move, partial = best_move(walk, item)
        if move.score > 0:
            walk.value += move.change
            if move.rival != NONE:
                flip(walk, move.rival)
            flip(walk, item)
            arrive(walk)
            walk.quiet = 0
        elif heat and not (partial.score > 0 and _force_in(walk, item, partial)) and not board.chosen[item]:
            shortfall = -max(move.merit, partial.merit) / (_NAP_MERIT * heat)
            walk.wakes[item] = walk.sweeps + int(shortfall if shortfall < _LONGEST_NAP else _LONGEST_NAP)


@compiled()
def scan(address: int, items: Array, steps: int, scores: Array, changes: Array, rivals: Array) -> int:
    """Write down each item's best move, for about so many steps of work. Return how many items that has been."""
    walk = read_walk(address)
    stop = walk.board.steps + steps
    for place in range(len(items)):
        if walk.board.steps > stop:
            return place
        move = best_move(walk, items[place])[0]
        scores[place], changes[place], rivals[place] = move.score, move.change, move.rival
    return len(items)


@compiled()
def flip_all(address: int, items: Array, change: float) -> None:
    """Flip the items in turn as one move, which does `change` to the objective. With NaN the kernels say what."""
    walk = read_walk(address)
    for place in range(len(items)):
        if np.isnan(change):
            priced_flip(walk, items[place])
        else:
            flip(walk, items[place])
    walk.value += 0.0 if np.isnan(change) else change
    arrive(walk)
