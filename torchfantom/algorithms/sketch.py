"""A quick set, to have something should time run out while the similarity is being built."""

import numpy as np

from torchfantom.engine.problem import Path, Pool, Problem
from torchfantom.engine.sampled import grow_by_samples

_SAMPLE = 16  # items for each step
_SHARE = 0.3  # of the time limit, at most


def sketch(problem: Problem, seed: int) -> Path:
    """It leaves the meter as it was, so that an ample time limit changes nothing."""
    meter, deadline = problem.meter, problem.meter.deadline
    meter.deadline -= (1 - _SHARE) * max(meter.seconds_left, 0)
    try:
        return grow_by_samples(Pool(problem, problem.include, problem.candidates), _SAMPLE, np.random.default_rng(seed))
    finally:
        meter.effort.spent = 0
        meter.deadline = deadline
