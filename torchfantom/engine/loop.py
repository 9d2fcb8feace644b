"""The greedy loop."""

from collections.abc import Hashable, Iterator, Sequence

import numpy as np

from torchfantom.engine.frontier import Frontier, Lazy, Run, lane_bytes
from torchfantom.engine.problem import Path, Pool
from torchfantom.engine.steps import Ledger
from torchfantom.kernels.native import from_host
from torchfantom.runtime.device import CPU
from torchfantom.runtime.memory import Budget
from torchfantom.terms.lanes import ask

_ALWAYS_GRANTED = 2**20  # bytes; running lanes apart to save less would only cost time


def grow(pool: Pool, runs: Sequence[Run]) -> list[Path]:
    """The outcome of each run, base included. Runs that never parted share one `Path`.

    When the time limit passes, each run ends where it stands, which is feasible.
    """
    if not pool.most or not runs:
        return [pool.base] * len(runs)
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
    order = np.lexsort(([run.threshold for run in runs], kinds))
    step = lanes_that_fit(pool, len(runs))
    for start in range(0, len(order), step):
        group = order[start : start + step]
        yield group.tolist(), kinds[group]
