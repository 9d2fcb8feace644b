"""Finding an item's best move: dropping it if it is a member, and else adding it or swapping it for a rival.

A move's merit is what it does to the objective, less what it adds to fine and forfeit. Heat adds a random bonus.
"""

from typing import NamedTuple

import numpy as np

from torchfantom.kernels.moves.board import GAIN, LOSS, PROBE, SWAPS, nominate
from torchfantom.kernels.structs import call
from torchfantom.runtime.compiler import compiled
from torchfantom.search.state import NONE, Walk, ask, draw, fine_after, is_full, missing_after

_HOPELESS = 10.0  # times the heat: no bonus is likely to make up for so low a merit
_SWAP_ODDS = 16  # where there is room for an item, its swaps are priced once in so many visits
_NEWCOMERS_TRIED = 8
_STEPS_PER_VISIT, _STEPS_PER_RIVAL, _KNAPSACKS_PER_STEP = 4, 5, 4


class Move(NamedTuple):
    score: float  # the merit with its bonus; the move is worth making if this is positive
    merit: float
    change: float  # of the objective
    rival: int  # or NONE


@compiled(inline=True)
def _judge(walk: Walk, joins: int, leaves: int, change: float) -> Move:
    rival, merit, feasible = NONE if joins == NONE else leaves, change, True
    if walk.heat and len(walk.groups):
        merit += walk.rent_share * (walk.rents[leaves] - walk.rents[joins])
    if len(walk.spare):
        fine, feasible = fine_after(walk, joins, leaves)
        merit += walk.fine - fine if walk.crosses else 0.0 if feasible else -np.inf
    if walk.has_minimums:
        missing = missing_after(walk, joins, leaves)
        feasible &= not missing
        merit += walk.forfeit * (walk.missing - missing) if walk.crosses else -np.inf if missing else 0.0
    score = merit - (-walk.slack / 2 if joins == NONE else walk.slack)  # a member that adds nothing leaves
    if merit > -_HOPELESS * walk.heat:
        score += walk.heat * walk.noise[draw(walk, len(walk.noise))]
    if feasible and walk.crosses and walk.value + change > walk.record + walk.slack:
        score = max(score, walk.slack)  # a record is never passed by
    return Move(score, merit, change, rival)


@compiled(inline=True)
def _full_groups(walk: Walk, item: int) -> tuple[int, int]:
    """How many of the item's groups are full, and the smallest of those."""
    count, smallest = 0, NONE
    for entry in range(walk.starts[item], walk.starts[item + 1]):
        group = walk.groups[entry]
        if is_full(walk, group):
            count += 1
            smallest = group if smallest == NONE or walk.seated[group] < walk.seated[smallest] else smallest
    return count, smallest


@compiled(inline=True)
def _seats_freed(walk: Walk, item: int, rival: int) -> int:
    """How many of the item's full groups the rival is in. Both list their groups in ascending order."""
    count, theirs, end = 0, walk.starts[rival], walk.starts[rival + 1]
    for entry in range(walk.starts[item], walk.starts[item + 1]):
        group = walk.groups[entry]
        while theirs < end and walk.groups[theirs] < group:
            theirs += 1
        count += theirs < end and walk.groups[theirs] == group and is_full(walk, group)
    walk.board.steps += 2 * (walk.starts[item + 1] - walk.starts[item])
    return count


@compiled(inline=True)
def _enlist(walk: Walk, group: int) -> None:
    """Add rivals from a full group, or else from all members: all of them if they are few, else a sample."""
    board = walk.board
    count = board.size if group == NONE else walk.seated[group]
    for turn in range(min(count, walk.breadth)):
        place = turn if count <= walk.breadth else draw(walk, count)
        nominate(
            board, board.members[place] if group == NONE else walk.holders[walk.seats[walk.first_seats[group] + place]]
        )
    if group != NONE or count <= walk.breadth:
        return
    # Those that are cheap to replace: the last to have joined, and the weakest so far.
    for turn in range(_NEWCOMERS_TRIED + 1):
        member = walk.newcomers[draw(walk, len(walk.newcomers))] if turn else walk.weakest
        if member != NONE and board.chosen[member]:
            nominate(board, member)


@compiled(inline=True)
def _price_swaps(walk: Walk, item: int) -> None:
    board = walk.board
    for place in range(board.rival_count):
        walk.changes[place] = walk.scores[item] - walk.scores[board.rivals[place]]
    for term in range(len(walk.kernels)):
        call(walk.kernels[term], walk.tables[term], walk.board_address, SWAPS, item)
        for place in range(board.rival_count):
            walk.changes[place] += walk.weights[term] * board.prices[place]
    walk.priced += board.rival_count
    board.steps += board.rival_count * (_STEPS_PER_RIVAL + len(walk.kernels) + len(walk.spare) // _KNAPSACKS_PER_STEP)


@compiled(inline=True)
def _remember_weakest(walk: Walk, nominated: int) -> None:
    """The best of the sampled rivals overlaps little with the item, so it is cheap for anyone to replace."""
    best = nominated
    for place in range(nominated, walk.board.rival_count):
        best = place if walk.changes[place] > walk.changes[best] else best
    if nominated < walk.board.rival_count:
        walk.weakest = walk.board.rivals[best]


@compiled(inline=True)
def _oracles_allow(walk: Walk, item: int, rival: int) -> bool:
    return not len(walk.allowed) or walk.allowed[len(walk.allowed) - 1 if rival == NONE else walk.places[rival], item]


@compiled(inner=True)
def _best_swap(walk: Walk, item: int, full: int, group: int, has_room: bool) -> tuple[Move, Move]:
    board = walk.board
    best = partial = Move(-np.inf, -np.inf, 0.0, NONE)
    board.stamp += 1
    board.rival_count = 0
    gain = ask(walk, PROBE, item)
    if has_room:
        best = _judge(walk, item, NONE, gain)
    nominated = board.rival_count
    culprit = walk.culprits[item] if walk.clashes[item] else NONE
    if culprit != NONE:
        nominate(board, culprit)
    else:
        _enlist(walk, group)
    if walk.has_minimums and group == NONE and culprit == NONE and board.size > walk.breadth:
        for entry in range(walk.starts[item], walk.starts[item + 1]):  # members of other groups may not be free to go
            _enlist(walk, walk.groups[entry])
    _price_swaps(walk, item)
    if group == NONE and culprit == NONE:
        _remember_weakest(walk, nominated)
    for place in range(board.rival_count):
        rival, change = board.rivals[place], walk.changes[place]
        hopeless = not (len(walk.spare) or len(walk.groups)) and change < min(best.merit, -_HOPELESS * walk.heat)
        still_clashes = culprit != NONE and rival != culprit
        if hopeless or still_clashes or walk.barred[rival] or not _oracles_allow(walk, item, rival):
            continue
        freed = _seats_freed(walk, item, rival) if full else 0
        if full and not freed:
            continue
        move = _judge(walk, item, rival, change)
        if freed == full and move.score > best.score:
            best = move
        elif freed < full and move.score > partial.score:
            partial = move
    return best, partial


@compiled(inline=True)
def best_move(walk: Walk, item: int) -> tuple[Move, Move]:
    """The item's best move that keeps the group limits, and its best swap that frees only some of its groups."""
    board, none = walk.board, Move(-np.inf, -np.inf, 0.0, NONE)
    walk.priced += 1
    board.steps += _STEPS_PER_VISIT + walk.starts[item + 1] - walk.starts[item]
    if board.chosen[item]:
        return _judge(walk, NONE, item, -ask(walk, LOSS, item)), none
    if walk.clashes[item] > 1:
        return none, none
    full, group = _full_groups(walk, item)
    has_room = not (full or walk.clashes[item]) and board.size < walk.most and _oracles_allow(walk, item, NONE)
    drops_freely = not walk.has_minimums  # then an add and a drop do what a swap does
    if has_room and walk.heat and drops_freely and fine_after(walk, item, NONE)[1] and draw(walk, _SWAP_ODDS):
        return _judge(walk, item, NONE, ask(walk, GAIN, item)), none
    return _best_swap(walk, item, full, group, has_room)
