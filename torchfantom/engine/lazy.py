"""The lazy engine: gains on the device, and compiled code on the host that decides which are worth computing."""

from collections.abc import Hashable, Iterator, Sequence

import numpy as np

from torchfantom.engine.frontier import Frontier, Lazy, lane_bytes
from torchfantom.engine.ledger import Ledger
from torchfantom.engine.problem import Path, Pool
from torchfantom.engine.runs import Run
from torchfantom.kernels.native import Staging, as_array, from_host
from torchfantom.runtime.device import CPU, download
from torchfantom.runtime.memory import Budget, lanes_within


def grow_lazily(pool: Pool, runs: Sequence[Run]) -> list[Path]:
    """Runs that never parted share one `Path`."""
    paths = [pool.base] * len(runs)
    for group, kinds in _groups(pool, runs):
        if pool.problem.meter.expired:
            break
        for run, path in zip(group, follow(pool, Lazy(pool, [runs[run] for run in group], kinds)), strict=True):
            paths[run] = path
    return paths


def follow(pool: Pool, frontier: Frontier) -> list[Path]:
    """Do on the device what the frontier decides, for all lanes at once, until no lane asks for anything more."""
    problem, ledger, device = pool.problem, frontier.ledger, pool.problem.term.device
    effort, costs = problem.meter.effort, problem.term.costs
    state = problem.term.start(len(ledger.sizes))
    if len(pool.base.items):
        heads = from_host(frontier.heads, device)
        state.copy(heads, pool.state, 0 * heads)
    answers, stage = np.empty(0), Staging(device)
    with problem.meter.bar("choosing", None, "gains") as advance:
        while True:
            forks, moves, asks = frontier.advance(answers)
            if not asks.size or (len(answers) and problem.meter.expired):
                break
            children, parents, movers, moved, askers, asked = stage(*forks, *moves, *asks)
            if forks.size:
                state.copy(children, state, parents)
            if moves.size:
                state.add(movers, moved)
                effort.adds(costs, moves.shape[1], len(pool.base.items) + int(ledger.sizes[moves[0, 0]]))
                if not problem.system.is_linear:
                    _block(pool, ledger, *moves)
            answers = download(as_array(state.gains(askers, asked)))  # the round's one host synchronisation
            effort.gains(costs, len(answers))
            advance(len(answers))
    lanes = frontier.lanes_of_runs().tolist()
    paths = {
        lane: pool.base.then(ledger.items[lane, : ledger.sizes[lane]], ledger.gains[lane, : ledger.sizes[lane]])
        for lane in set(lanes)
    }
    return [paths[lane] for lane in lanes]


def _block(pool: Pool, ledger: Ledger, lanes: np.ndarray, items: np.ndarray) -> None:
    """Ask the rules that are not linear what these lanes may add, now that they have added these items."""
    system, effort = pool.problem.system, pool.problem.meter.effort
    for rule in system.aparts:
        newest, place = np.unique(items, return_inverse=True)
        ledger.blocked[lanes] |= rule.clashes(newest)[place]
        effort.rows(rule.matrix.cost, len(newest), passes=4)
    if system.oracles:
        sets = [system.mask([pool.base.items, ledger.items[lane, : ledger.sizes[lane]]]) for lane in lanes]
        ledger.blocked[lanes] |= ~system.oracles_allow(np.concatenate(sets))
        effort.tensors(calls=4, entries=len(sets) * system.n, passes=4)


def lanes_that_fit(pool: Pool, wanted: int) -> int:
    """How many lanes the memory budget holds at once. One always runs, unless the machine itself lacks the memory."""
    budget, on_host = pool.problem.term.budget, lane_bytes(pool)
    lane = pool.state.lane_bytes(len(pool.base.items) + pool.most) + on_host
    fit = lanes_within(budget, lane, wanted, pool.most)
    return fit if budget.device == CPU else min(fit, lanes_within(Budget(CPU), on_host, wanted, pool.most))


def _groups(pool: Pool, runs: Sequence[Run]) -> Iterator[tuple[list[int], np.ndarray]]:
    """The numbers of the runs and of their kinds, with each kind side by side, in groups that fit in memory."""
    numbers: dict[Hashable, int] = {}
    kinds = np.array([numbers.setdefault(run.kind, len(numbers)) for run in runs])
    order = np.lexsort((np.array([run.threshold for run in runs]), kinds))
    step = lanes_that_fit(pool, len(runs))
    for start in range(0, len(order), step):
        group = order[start : start + step]
        yield group.tolist(), kinds[group]
