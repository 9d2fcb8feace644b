"""The state of a walk: one set of a core's items, what it uses of the limits, and the best set on the way."""

import numpy as np

from torchfantom.kernels.moves.board import ADD, DROP, GAIN, LOSS, Board
from torchfantom.kernels.structs import Flags, FlagTable, Floats, FloatTable, Ints, Struct, call, reader
from torchfantom.runtime.compiler import compiled

NONE = -1
# The part of a toll that is paid back for what is left of a budget. Without it, spare funds are pure loss, and under
# several budgets nearly every move is a large loss.
_REBATE = 0.5
_STEPS_PER_CALL, _STEPS_PER_FLIP = 2, 8
_HALF = np.uint64(32)


class Walk(Struct):
    board: Board
    board_address: int

    # The objective is the sum of the scores, and of the weighted terms that have kernels.
    scores: Floats  # [items]
    kernels: Ints  # [terms], their addresses
    tables: Ints  # [terms], likewise
    weights: Floats  # [terms]
    value: float = 0.0  # less that of the first set

    # The size and the group limits always hold. An entry is one item's membership of one group.
    most: int
    starts: Ints  # [items + 1]: each item's entries
    groups: Ints  # [entries]
    holders: Ints  # [entries]: their items
    first_seats: Ints  # [groups + 1]: each group has as many seats as its limit
    seated: Ints  # [groups]: how many are taken
    seats: Ints  # [seats]: the entries in them
    seat_of: Ints  # [entries]
    # An item in several full groups can join only if several leave. Rent, the price of an item's seats, is waived for
    # those that leave and charged to those that join, so that seats can stand empty for a while.
    rents: Floats  # [items + 1]; the last is 0, and serves NONE
    rent_share: float = 0.0

    # Budgets may be crossed, for a fine: each knapsack's toll times the share by which it is exceeded.
    costs: FloatTable  # [items + 1, knapsacks], as shares of the funds; the last row is zeros, and serves NONE
    spare: Floats  # [knapsacks]: the share that is left
    tolls: Floats  # [knapsacks]
    least_toll: float = 0.0
    toll_step: float = 0.0  # by which tolls change after each sweep
    fine: float = 0.0

    # Minimums may be missed too, for a forfeit on each item that is missing.
    has_minimums: int
    least: int
    needs: Ints  # [groups]
    missing: int
    forfeit: float = 0.0
    least_forfeit: float = 0.0

    # Items that clash are never together.
    first_clashing: Ints  # [items + 1]: each item's place in `clashing`
    clashing: Ints  # [clashes]
    clashes: Ints  # [items]: with how many members each clashes; an item outside the core counts for two
    culprits: Ints  # [items]: the sum of those members, and so the member if there is one

    allowed: FlagTable  # [members + 1, items]: what oracles allow without each member, or last with all; may be empty
    barred: Flags  # [items]: those that may not move now
    places: Ints  # [items]: each member's position among the board's members
    changes: Floats  # [items]: for each rival, what the swap does to the objective
    newcomers: Ints  # the items that joined last, in a ring; NONE at first
    joined: int = 0  # how many have joined
    weakest: int = 0  # a member that was cheap to replace when last looked at

    # How moves are chosen.
    heat: float = 0.0
    breadth: int = 0  # how many random rivals to try, beside those that the terms nominate
    crosses: int = 0  # whether budgets may be crossed
    slack: float = 0.0  # a merit up to this is only rounding
    noise: Floats  # standard exponential draws
    random: int

    # Where a sweep stands.
    wakes: Ints  # [items]: the sweep until which each is passed over
    cursor: int = 0
    sweeps: int = 0
    quiet: int = 0  # visits since the last move
    priced: int = 0  # moves so far

    record: float
    best: Flags  # [items]: the feasible set of that value
    journal: Ints  # [items]: the items flipped since then, unless they are more
    journaled: int = 0


read_walk = reader(Walk)


@compiled(inline=True)
def draw(walk: Walk, count: int) -> int:
    """A random number below `count`, by Marsaglia's xorshift."""
    bits = np.uint64(np.int64(walk.random))
    bits ^= bits << np.uint64(13)
    bits ^= bits >> np.uint64(7)
    bits ^= bits << np.uint64(17)
    walk.random = int(np.int64(bits))
    return int(np.int64(((bits >> _HALF) * np.uint64(count)) >> _HALF))


@compiled(inline=True)
def ask(walk: Walk, operation: int, item: int) -> float:
    """The objective's answer: the item's score, and the weighted sum of the kernels' answers."""
    total = walk.scores[item]
    for term in range(len(walk.kernels)):
        total += walk.weights[term] * call(walk.kernels[term], walk.tables[term], walk.board_address, operation, item)
    walk.board.steps += _STEPS_PER_CALL * len(walk.kernels)
    return total


@compiled(inline=True)
def is_full(walk: Walk, group: int) -> bool:
    return walk.first_seats[group] + walk.seated[group] == walk.first_seats[group + 1]


@compiled(vectorize=True, inline=True)
def fine_after(walk: Walk, joins: int, leaves: int) -> tuple[float, bool]:
    """The fine once one item has joined and another has left, and whether all budgets hold. Either may be NONE."""
    over = total = 0.0
    more, less = walk.costs[joins], walk.costs[leaves]
    for knapsack in range(len(walk.spare)):
        charge = walk.tolls[knapsack] * (more[knapsack] - less[knapsack] - walk.spare[knapsack])
        over += charge if charge > 0 else 0.0
        total += charge
    return over + _REBATE * (total - over), over == 0


@compiled(inline=True)
def is_in(walk: Walk, item: int, group: int) -> bool:
    found = False
    for entry in range(walk.starts[item], walk.starts[item + 1]):
        found |= walk.groups[entry] == group
    walk.board.steps += 1 + (walk.starts[item + 1] - walk.starts[item]) // 4
    return found


@compiled(inner=True)
def missing_after(walk: Walk, joins: int, leaves: int) -> int:
    """By how many items the minimums are missed once one item has joined and another has left. Either may be NONE."""
    size = walk.board.size + (joins != NONE) - (leaves != NONE)
    missing = walk.missing + max(walk.least - size, 0) - max(walk.least - walk.board.size, 0)
    if joins != NONE:
        for entry in range(walk.starts[joins], walk.starts[joins + 1]):
            group = walk.groups[entry]
            missing -= walk.seated[group] < walk.needs[group] and not (leaves != NONE and is_in(walk, leaves, group))
    if leaves != NONE:
        for entry in range(walk.starts[leaves], walk.starts[leaves + 1]):
            group = walk.groups[entry]
            missing += walk.seated[group] <= walk.needs[group] and not (joins != NONE and is_in(walk, joins, group))
    return missing


@compiled(inline=True)
def _note_clashes(walk: Walk, item: int, count: int) -> None:
    for entry in range(walk.first_clashing[item], walk.first_clashing[item + 1]):
        walk.clashes[walk.clashing[entry]] += count
        walk.culprits[walk.clashing[entry]] += count * item
    walk.board.steps += walk.first_clashing[item + 1] - walk.first_clashing[item]


@compiled(inline=True)
def _seat(walk: Walk, item: int) -> None:
    for entry in range(walk.starts[item], walk.starts[item + 1]):
        group = walk.groups[entry]
        seat = walk.first_seats[group] + walk.seated[group]
        walk.seats[seat], walk.seat_of[entry] = entry, seat
        walk.seated[group] += 1


@compiled(inline=True)
def _unseat(walk: Walk, item: int) -> None:
    for entry in range(walk.starts[item], walk.starts[item + 1]):
        group = walk.groups[entry]
        walk.seated[group] -= 1
        last = walk.seats[walk.first_seats[group] + walk.seated[group]]
        walk.seats[walk.seat_of[entry]] = last
        walk.seat_of[last] = walk.seat_of[entry]


@compiled(inner=True)
def flip(walk: Walk, item: int) -> None:
    """Drop a member, or add another item. The caller keeps the value, and then calls `arrive`."""
    board = walk.board
    joins = not board.chosen[item]
    ask(walk, ADD if joins else DROP, item)
    if walk.has_minimums:
        walk.missing = missing_after(walk, item if joins else NONE, NONE if joins else item)
    _note_clashes(walk, item, 1 if joins else -1)
    if joins:
        board.members[board.size], walk.places[item] = item, board.size
        walk.newcomers[walk.joined & (len(walk.newcomers) - 1)] = item
        walk.joined += 1
        _seat(walk, item)
    else:
        last = board.members[board.size - 1]
        board.members[walk.places[item]], walk.places[last] = last, walk.places[item]
        _unseat(walk, item)
    board.chosen[item] = joins
    board.size += 1 if joins else -1
    for knapsack in range(len(walk.spare)):
        walk.spare[knapsack] -= walk.costs[item, knapsack] if joins else -walk.costs[item, knapsack]
    if walk.journaled < len(walk.journal):
        walk.journal[walk.journaled] = item
    walk.journaled += 1
    board.steps += _STEPS_PER_FLIP + len(walk.spare) + 2 * (walk.starts[item + 1] - walk.starts[item])


@compiled(inner=True)
def priced_flip(walk: Walk, item: int) -> None:
    member = walk.board.chosen[item]
    margin = ask(walk, LOSS if member else GAIN, item)
    walk.value += -margin if member else margin
    flip(walk, item)


@compiled(inner=True)
def arrive(walk: Walk) -> None:
    """End a move: work out the fine, and keep the set if it is feasible and beats the record."""
    walk.fine, affordable = fine_after(walk, NONE, NONE)
    if not (affordable and not walk.missing and walk.value > walk.record):
        return
    walk.record = walk.value
    overflowed = walk.journaled > len(walk.journal)
    for place in range(min(walk.journaled, len(walk.journal))):
        item = place if overflowed else walk.journal[place]
        walk.best[item] = walk.board.chosen[item]
    walk.journaled = 0
