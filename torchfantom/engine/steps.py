"""The compiled bookkeeping of the lanes: which gain each needs next, and when it forks."""

from typing import Annotated, TypeAlias

import numpy as np

from torchfantom.engine.heap import ENTRY, pop, push
from torchfantom.engine.ledger import (
    Ledger,
    admits,
    commit,
    copy_lane,
    copy_row,
    fits,
    is_needed,
    is_short,
    read_ledger,
)
from torchfantom.engine.runs import FREE
from torchfantom.kernels.structs import Floats, FloatTable, Ints, IntTable, Struct, reader, records
from torchfantom.runtime.compiler import compiled

Array = np.ndarray

RECORD = np.dtype(
    [
        ("end", np.int64),  # the lane stands for the runs from its own number up to this one; or UNUSED, or FINISHED
        ("scoring", np.int64),  # its row of the scorings and rankings
        ("cursor", np.int64),  # how much of the ranking has been read
        ("heaped", np.int64),  # the length of its heap
        ("batch", np.int64),  # how many gains to ask for at once
        ("script", np.int64),  # the position of its next scripted item
        ("script_end", np.int64),
        ("requeued", np.int64),  # its size when it last began to complete its set
    ]
)
UNUSED, FINISHED = 0, -1
BY_GAIN = 0  # under minimums, the row of the scorings that ranks by gain alone
_LEAST_ASKS = 2
_BATCH_SHRINKS = 8  # fold, when an item is added
_BATCH_GROWS = 4  # fold at most, when a batch was not enough


_Entries: TypeAlias = Annotated[np.ndarray, records(ENTRY, 2)]
_Records: TypeAlias = Annotated[np.ndarray, records(RECORD, 1)]


class Queues(Struct):
    """Each lane's candidates, best bound first: a shared ranking by first gains, merged with a heap of later ones."""

    relative_cost: Floats  # [items]
    scorings: FloatTable  # [scorings, 2]: the exponent and the price in the score gain / cost^exponent − price · cost
    ranked: _Entries  # [scorings, pool]
    ranked_cost: FloatTable  # [scorings, pool]
    heaps: _Entries  # [lanes, pool]
    script: Ints  # the items that lanes try first, one lane's after another's
    thresholds: Floats  # [lanes], ascending within a shared lane
    records: _Records  # [lanes]


class Round(Struct):
    """What the objective is to do next, in this order."""

    forks: IntTable  # [2, lanes]: new lanes and their parents
    moves: IntTable  # [2, lanes]: lanes and the items that they add
    asks: IntTable  # [2, pairs]: lanes and the items whose gains they need
    bounds: Floats  # [pairs]: the previous gains of those items
    counts: Ints  # [3]: how many forks, moves and asks there are


FORKS, MOVES, ASKS = range(3)
read_queues, read_round = reader(Queues), reader(Round)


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
def _passes(completing: bool, gain: float, least_gain: float) -> bool:
    return completing or (gain > 0 and gain >= least_gain)


@compiled(inline=True)
def _settle(ledger: Ledger, queues: Queues, lane: int) -> bool:
    """Bring the lane's best admissible item to the top of its heap. An item turned down once stays out."""
    heap, record, threshold = queues.heaps[lane], queues.records[lane], queues.thresholds[lane]
    ranked, costs = queues.ranked[record.scoring], queues.ranked_cost[record.scoring]
    completing = ledger.completing[lane]
    while True:
        cursor = record.cursor
        while cursor < len(ranked) and (not record.heaped or ranked[cursor].score >= heap[0].score):
            entry = ranked[cursor]
            if _passes(completing, entry.gain, threshold * costs[cursor]) and fits(ledger, lane, entry.item):
                push(heap, record, entry.score, entry.gain, entry.item, 0)
            cursor += 1
        record.cursor = cursor
        if not record.heaped:
            return False
        best = heap[0]
        least_gain = threshold * queues.relative_cost[best.item]
        if _passes(completing, best.gain, least_gain) and admits(ledger, lane, best.item):
            return True
        pop(heap, record)


@compiled(inline=True)
def _start_completing(ledger: Ledger, queues: Queues, lane: int) -> bool:
    """Queue all items again, by gain, if the lane is short and has not already done so at this size."""
    record = queues.records[lane]
    if not is_short(ledger, lane) or (ledger.completing[lane] and record.requeued == ledger.sizes[lane]):
        return False
    ledger.completing[lane], record.requeued = True, ledger.sizes[lane]
    record.scoring, record.cursor = BY_GAIN, 0
    return True


@compiled(inner=True)
def _fork(ledger: Ledger, queues: Queues, lane: int, child: int) -> None:
    """Hand the runs from `child` on to a copy of the lane."""
    copy_lane(ledger, child, lane)
    copy_row(queues.heaps, child, lane, queues.records[lane].heaped)
    queues.records[child] = queues.records[lane]
    queues.records[lane].end = child


@compiled(inline=True)
def _ask(out: Round, lane: int, item: int, bound: float) -> None:
    place = out.counts[ASKS]
    out.asks[0, place], out.asks[1, place], out.bounds[place] = lane, item, bound
    out.counts[ASKS] += 1


@compiled(inline=True)
def _move(ledger: Ledger, out: Round, lane: int, item: int, gain: float) -> None:
    commit(ledger, lane, item, gain)
    place = out.counts[MOVES]
    out.moves[0, place], out.moves[1, place] = lane, item
    out.counts[MOVES] += 1


@compiled(inline=True)
def _take_in(ledger: Ledger, queues: Queues, out: Round, answers: Array) -> float:
    """Queue the items with their fresh gains, or add them if scripted. Return the most by which a gain rose."""
    rise = 0.0
    for pair, gain in enumerate(answers):
        lane, item = out.asks[0, pair], out.asks[1, pair]
        record = queues.records[lane]
        rise = max(rise, gain - out.bounds[pair]) if np.isfinite(gain) else np.inf
        if record.script < record.script_end:
            record.script += 1
            if (gain > 0 or is_needed(ledger, lane, item)) and admits(ledger, lane, item):
                _move(ledger, out, lane, item, gain)
        elif gain > 0 or ledger.completing[lane]:
            exponent, price = queues.scorings[record.scoring, 0], queues.scorings[record.scoring, 1]
            score = _score(exponent, price, gain, queues.relative_cost[item])
            push(queues.heaps[lane], record, score, gain, item, ledger.sizes[lane])
    return rise


@compiled(inline=True)
def _follow_script(ledger: Ledger, queues: Queues, out: Round, lane: int) -> bool:
    """Ask for the gain of the lane's next scripted item that fits, if there is one."""
    record = queues.records[lane]
    while record.script < record.script_end and ledger.sizes[lane] < ledger.items.shape[1]:
        item = queues.script[record.script]
        if admits(ledger, lane, item):
            _ask(out, lane, item, np.inf)
            return True
        record.script += 1
    return False


@compiled(inline=True)
def _part(ledger: Ledger, queues: Queues, out: Round, lane: int, item: int, gain: float) -> None:
    """Fork off the lane's runs for whose higher thresholds the item is too dear."""
    end, child = queues.records[lane].end, lane + 1
    while child < end and gain >= queues.thresholds[child] * queues.relative_cost[item]:
        child += 1
    if child == end or ledger.completing[lane]:
        return
    _fork(ledger, queues, lane, child)
    place = out.counts[FORKS]
    forked_now = place > 0 and out.forks[0, place - 1] == lane  # then the lane's state is still at its parent
    parent = out.forks[1, place - 1] if forked_now else lane
    out.forks[0, place], out.forks[1, place] = child, parent
    out.counts[FORKS] += 1


@compiled(inline=True)
def _take_turn(ledger: Ledger, queues: Queues, out: Round, lane: int, first_batch: int) -> None:
    """Add the lane's top item if its gain is fresh, and ask for the stale gains that could decide the next one.

    Every other gain is at most its bound, so a fresh top item is exactly greedy's choice.
    """
    record, heap, asked = queues.records[lane], queues.heaps[lane], 0
    while out.counts[ASKS] < len(out.bounds) and asked < max(record.batch, first_batch):
        full = ledger.sizes[lane] == ledger.items.shape[1]
        if full or not _settle(ledger, queues, lane):
            if not (full or asked) and _start_completing(ledger, queues, lane):
                continue
            record.end = record.end if asked else FINISHED
            break
        item, gain, fresh = heap[0].item, heap[0].gain, heap[0].size == ledger.sizes[lane]
        if fresh and asked:  # an item that is being refreshed may still beat this one
            break
        if fresh:
            _part(ledger, queues, out, lane, item, gain)
            _move(ledger, out, lane, item, gain)
            record.batch //= _BATCH_SHRINKS
        else:
            _ask(out, lane, item, gain)
            asked += 1
        pop(heap, record)
    grown = min(_BATCH_GROWS * asked, asked + asked // 2 + _BATCH_GROWS * first_batch)
    record.batch = max(record.batch, grown)


@compiled()
def advance(of_ledger: int, of_queues: int, of_round: int, answers: Array, least_batch: int) -> float:
    """Take in the gains that the last round asked for, and fill in the next round. The first three are addresses.

    Return the most by which a gain rose.
    """
    ledger, queues, out = read_ledger(of_ledger), read_queues(of_queues), read_round(of_round)
    out.counts[FORKS] = out.counts[MOVES] = out.counts[ASKS] = 0
    rise = _take_in(ledger, queues, out, answers)
    live = 0
    for record in queues.records:
        live += record.end > UNUSED
    first_batch = max(least_batch // max(live, 1), _LEAST_ASKS)
    for lane in range(len(ledger.sizes)):  # a child comes after its parent, and so has its turn in the same round
        has_turn = queues.records[lane].end > UNUSED and out.counts[ASKS] < len(out.bounds)
        if has_turn and not _follow_script(ledger, queues, out, lane):
            _take_turn(ledger, queues, out, lane, first_batch)
    return rise
