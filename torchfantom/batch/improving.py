"""What `batch.maximize` adds to the greedy solvers: more ways to weigh costs, and a search made of greedy runs."""

import numpy as np
import torch

from torchfantom.algorithms.fantom import run_fantom
from torchfantom.batch.problems import Batch
from torchfantom.batch.solving import greedy_runs
from torchfantom.engine.loop import grow
from torchfantom.engine.problem import Pool
from torchfantom.engine.runs import Paths, Runs
from torchfantom.runtime.effort import SECOND, refresh_work

_EXPONENTS = (1.0, 0.75, 0.5, 0.25)
_PRICES = (1.0, 0.7, 0.5, 0.3, 0.2, 0.1, 0.03, 0.01)  # of the best set's worth, for all of the budgets
_MOST_ROUNDS = 20
_MOST_LEFT_OUT = 32  # members of a set, in one round
_ROUNDINGS = 16  # of a gain: a smaller improvement is none
_SEARCH_ALONE = SECOND / 20  # the least that `maximize` takes for one problem, for each round here


def search_lanes(batch: Batch) -> int:
    return min(batch.most, _MOST_LEFT_OUT) * (2 if batch.system.knapsacks else 1)


def is_worth_improving(batch: Batch) -> bool:
    """Whether this search is quicker than `maximize` on each problem by itself."""
    first = batch.together(slice(1)) if batch.most and len(batch.rows) else None
    return bool(first and search_lanes(batch) * refresh_work(first.term.costs, first.term.n) < _SEARCH_ALONE)


def improved(pool: Pool, epsilon: float, seed: int) -> Paths:
    """For each problem, the better of greedy's and FANTOM's sets, or a better one still."""
    firsts = Paths.joined([greedy_runs(pool), run_fantom(pool, epsilon, None, seed)[0]])
    best = firsts.best_of_each()
    is_unsettled = np.isin(best.problems, firsts.problems[firsts.is_short])
    if pool.problem.knapsacks:
        best, _ = _take_better(pool, best, _weighing_costs(best))
    improving = np.flatnonzero(~is_unsettled)
    for number in range(_MOST_ROUNDS if pool.most else 0):
        if len(improving):
            best, improving = _take_better(pool, best, _refilling(pool, best.only(improving), number))
    return best._replace(is_short=is_unsettled)


def _weighing_costs(best: Paths) -> Runs:
    exponents, shares = np.r_[_EXPONENTS, np.zeros(len(_PRICES))], np.r_[np.zeros(len(_EXPONENTS)), _PRICES]
    prices = np.outer(np.abs(best.gains.sum(1)), shares)
    return Runs.of(*prices.shape, exponents=exponents, prices=prices)


def _refilling(pool: Pool, sets: Paths, number: int) -> Runs:
    """Each run leaves one member out, and fills up greedily: by gain, and under budgets also by gain per cost."""
    count, width = sets.items.shape
    left_out = min(width, _MOST_LEFT_OUT)
    exponents = np.arange(2 if pool.problem.knapsacks else 1).repeat(left_out)
    leaving = sets.items[:, (number * left_out + np.arange(len(exponents)) % left_out) % width]
    scripts = sets.items.repeat(len(exponents), 0)
    runs = Runs.of(count, len(exponents), exponents=exponents, banned=leaving.reshape(-1, 1).copy(), scripts=scripts)
    return runs._replace(problems=sets.problems[runs.problems])


def _take_better(pool: Pool, best: Paths, runs: Runs) -> tuple[Paths, np.ndarray]:
    """The best sets after these runs, and the problems whose set has changed."""
    found = grow(pool, runs).best_of_each()
    margins = _ROUNDINGS * torch.finfo(pool.problem.term.dtype).eps * np.abs(best.gains[found.problems]).sum(1)
    better = found.only(np.flatnonzero(found.worth - margins > best.worth[found.problems]))
    return Paths.joined([best, better]).best_of_each(), better.problems
