"""The greedy loop."""

from collections.abc import Hashable, Iterator, Sequence

import numpy as np

from torchfantom.engine.frontier import Frontier, Lazy, Run, lane_bytes
from torchfantom.engine.ledger import Ledger
from torchfantom.engine.problem import NOTHING, Path, Pool
from torchfantom.kernels.native import from_host
from torchfantom.rules.completion import first_fit
from torchfantom.runtime.device import CPU
from torchfantom.runtime.memory import Budget
from torchfantom.terms.lanes import ask

_ALWAYS_GRANTED = 2**20  # bytes; running lanes apart to save less would only cost time


def grow(pool: Pool, runs: Sequence[Run]) -> list[Path]:
    """The outcome of each run, base included. Runs that never parted share one `Path`.

    When the time limit passes, each run ends where it stands, or just as much further as the minimums need.
    """
    if not pool.most or not runs:
        return [pool.base] * len(runs)
    paths = [pool.base] * len(runs)
    for group, kinds in _groups(pool, runs):
        if pool.problem.meter.expired:
            break
        for run, path in zip(group, follow(pool, Lazy(pool, [runs[run] for run in group], kinds)), strict=True):
            paths[run] = path
    return completed(pool, runs, paths)


def completed(pool: Pool, runs: Sequence[Run], paths: list[Path]) -> list[Path]:
    """The paths, with one feasible set in the place of all that miss a minimum.

    A lane ends short when time runs out, or when bans or rules that are not linear have taken the items that it needs.
    The best of those keeps as much of its start as can be completed, and grows again from there.
    """
    problem = pool.problem
    if not pool.room.is_short:
        return paths
    short = {path: run for run, path in zip(runs, paths, strict=True) if problem.system.is_short(path.items)}
    if not short:
        return paths
    best, in_time = max(short, key=lambda path: path.worth), not problem.meter.expired
    base = _mended(pool, best.items)
    with problem.meter.unhurried():
        rest = problem.pool(base, pool.items if in_time else NOTHING)
    (mended,) = grow(rest, [Run(*short[best].scoring)])
    return [mended if path in short else path for path in paths]


def _mended(pool: Pool, items: np.ndarray) -> np.ndarray:
    problem, fixed = pool.problem, len(pool.base.items)
    cheapest_first = pool.items[np.lexsort((-pool.gains, pool.relative_cost[pool.items]))]
    kept = len(items) - fixed
    while (more := first_fit(problem.system, items[: fixed + kept], cheapest_first)) is None and kept:
        kept //= 2
    return np.concatenate([items[: fixed + kept], problem.completion if more is None else more])


def follow(pool: Pool, frontier: Frontier) -> list[Path]:
    """Do on the device what the frontier decides, for all lanes at once, until no lane asks for anything more."""
    problem, ledger, device = pool.problem, frontier.ledger, pool.problem.term.device
    effort, costs = problem.meter.effort, problem.term.costs
    state = problem.term.start(len(ledger.sizes))
    if len(pool.base.items):
        heads = from_host(frontier.heads, device)
        state.copy(heads, pool.state, 0 * heads)
    answers = np.empty(0)
    with problem.meter.bar("choosing", None, "gains") as advance:
        while True:
            forks, moves, asks = frontier.advance(answers)
            if not asks.size or (len(answers) and problem.meter.expired):
                break
            if forks.size:
                state.copy(from_host(forks[0], device), state, from_host(forks[1], device))
            if moves.size:
                state.add(from_host(moves[0], device), from_host(moves[1], device))
                effort.adds(costs, moves.shape[1], len(pool.base.items) + int(ledger.sizes[moves[0, 0]]))
                if problem.system.oracles:
                    _consult_oracles(pool, ledger, moves[0])
                for rule in problem.system.aparts:
                    newest, place = np.unique(moves[1], return_inverse=True)
                    ledger.blocked[moves[0]] |= rule.clashes(newest)[place]
                    effort.rows(rule.matrix.cost, len(newest), passes=4)
            answers = ask(state, asks[0], asks[1], device)
            effort.gains(costs, len(answers))
            advance(len(answers))
    lanes = frontier.lanes_of_runs().tolist()
    paths = {
        lane: pool.base.then(ledger.items[lane, : ledger.sizes[lane]], ledger.gains[lane, : ledger.sizes[lane]])
        for lane in set(lanes)
    }
    return [paths[lane] for lane in lanes]


def _consult_oracles(pool: Pool, ledger: Ledger, lanes: np.ndarray) -> None:
    system = pool.problem.system
    chosen = np.concatenate(
        [system.mask([pool.base.items, ledger.items[lane, : ledger.sizes[lane]]]) for lane in lanes]
    )
    ledger.blocked[lanes] |= ~system.oracles_allow(chosen)
    pool.problem.meter.effort.tensors(calls=4, entries=chosen.size, passes=4)


def lanes_that_fit(pool: Pool, wanted: int) -> int:
    """How many lanes the memory budget holds at once. One always runs, unless the machine itself lacks the memory."""
    budget, on_host = pool.problem.term.budget, lane_bytes(pool)
    lane = pool.state.lane_bytes(len(pool.base.items) + pool.most) + on_host
    what, remedy = f"A run of up to {pool.most} items", "Limit the size with Cardinality, or narrow candidates=."
    Budget(budget.device).require(lane, what, remedy)
    fit = budget.grant(lane * wanted) // lane
    if budget.device != CPU:
        fit = min(fit, Budget(CPU).grant(on_host * wanted) // on_host)
    return max(fit, _ALWAYS_GRANTED // lane, 1)


def _groups(pool: Pool, runs: Sequence[Run]) -> Iterator[tuple[list[int], np.ndarray]]:
    """The numbers of the runs and of their kinds, with each kind side by side, in groups that fit in memory."""
    numbers: dict[Hashable, int] = {}
    kinds = np.array([numbers.setdefault(run.kind, len(numbers)) for run in runs])
    order = np.lexsort((np.array([run.threshold for run in runs]), kinds))
    step = lanes_that_fit(pool, len(runs))
    for start in range(0, len(order), step):
        group = order[start : start + step]
        yield group.tolist(), kinds[group]
