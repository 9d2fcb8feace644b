"""Greedy runs, on whichever engine is quicker."""

from collections.abc import Sequence
from contextlib import suppress

import numpy as np

from torchfantom.engine.choice import Job, prefers_sweep
from torchfantom.engine.lazy import grow_lazily
from torchfantom.engine.problem import NOTHING, Path, Pool
from torchfantom.engine.reranked import grow_reranked
from torchfantom.engine.runs import Run
from torchfantom.engine.swept import grow_by_sweep
from torchfantom.rules.completion import first_fit
from torchfantom.runtime.meter import OutOfTime


def grow(pool: Pool, runs: Sequence[Run]) -> list[Path]:
    """The outcome of each run, base included. Runs of one kind that end alike may share one `Path`.

    When the time limit passes, each run ends where it stands, or just as much further as the minimums need.
    """
    paths = [pool.base] * len(runs)
    if pool.most and len(pool.items) and runs:
        with suppress(OutOfTime):
            paths = _by_the_quickest(pool, runs)
    return completed(pool, runs, paths)


def _by_the_quickest(pool: Pool, runs: Sequence[Run]) -> list[Path]:
    if len(runs) == 1 and (paths := grow_reranked(pool, runs[0])):
        return paths
    if prefers_sweep(job_of(pool, len(runs))) and (paths := grow_by_sweep(pool, runs)):
        return paths
    return grow_lazily(pool, runs)


def job_of(pool: Pool, lanes: int) -> Job:
    return Job(pool.problem.term.costs, pool.problem.system, len(pool.items), pool.most, lanes)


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
    rest = Pool(problem, _mended(pool, best.items), pool.items if in_time else NOTHING)
    (mended,) = grow(rest, [Run(*short[best].scoring)])
    return [mended if path in short else path for path in paths]


def _mended(pool: Pool, items: np.ndarray) -> np.ndarray:
    problem, fixed = pool.problem, len(pool.base.items)
    gains = np.zeros(len(pool.items))
    with suppress(OutOfTime):
        gains = pool.gains
    cheapest_first = pool.items[np.lexsort((-gains, pool.relative_cost[pool.items]))]
    kept = len(items) - fixed
    while (more := first_fit(problem.system, items[: fixed + kept], cheapest_first)) is None and kept:
        kept //= 2
    return np.concatenate([items[: fixed + kept], problem.completion if more is None else more])
