"""A quick set, to have something should time run out while the similarity is being built or code is being compiled."""

import numpy as np

from torchfantom.algorithms.baselines import GREEDY, sample
from torchfantom.engine.choice import sweep_work
from torchfantom.engine.loop import grow, job_of
from torchfantom.engine.problem import Path, Pool, Problem
from torchfantom.runtime.cold import is_plain, without_compiling
from torchfantom.runtime.effort import SECOND

_SAMPLE = 16  # items for each step
_SHARE = 0.3  # of the time limit, at most
_SURE_SHARE = 0.3  # of that, which the estimate of a sweep may fill
_LEAST_PER_MEMBER = 2  # items in a sweep


def sketch(problem: Problem, seed: int) -> Path:
    """It leaves the meter as it was, so that an ample time limit changes nothing."""
    meter, deadline = problem.meter, problem.meter.deadline
    seconds = _SHARE * max(meter.seconds_left, 0)

    def quickly() -> Path:
        meter.deadline = deadline - max(meter.seconds_left - seconds, 0)
        pool = Pool(problem, problem.include, problem.candidates)
        try:
            return _by_sweep(pool, _SURE_SHARE * seconds * SECOND, seed) if is_plain() else sample(pool, _SAMPLE, seed)
        finally:
            meter.effort.spent, meter.deadline = 0, deadline

    return without_compiling(quickly)


def _by_sweep(pool: Pool, work: float, seed: int) -> Path:
    """Greedy among as many random items as the `work` pays for."""
    share = work / max(sweep_work(job_of(pool, 1)), 1)
    count = min(max(int(share * len(pool.items)), _LEAST_PER_MEMBER * pool.most), len(pool.items))
    some = np.union1d(np.random.default_rng(seed).choice(pool.items, count, replace=False), pool.problem.completion)
    pool.problem.meter.deadline = np.inf  # it is brief, and a set that is cut short is worth little
    return grow(pool.changed(items=some), [GREEDY])[0]
