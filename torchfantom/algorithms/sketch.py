"""A quick set, to have something should time run out while the similarity is being built."""

import numpy as np

from torchfantom.algorithms.approximating import FIRST_SCALES, PAIRS_PER_SECOND, Rounds, Split
from torchfantom.algorithms.refining import Settings
from torchfantom.engine.problem import Path, Pool, Problem
from torchfantom.engine.sampled import grow_by_samples

_SAMPLE = 16  # items for each step
_SHARE = 0.4  # of the time limit, at most
_ROUNDS = 2


def sketch(problem: Problem, settings: Settings) -> Path:
    """It has a meter of its own, so that an ample time limit changes nothing."""
    seconds = max(problem.meter.seconds_left, 0)
    problem = problem.with_term(problem.term, problem.meter.part(sparing=(1 - _SHARE) * seconds))
    pool = Pool(problem, problem.include, problem.candidates)
    split = Split.of(problem)
    if split and pool.most * split.matrix.width < PAIRS_PER_SECOND * seconds:  # a round must pass over all targets
        return Rounds(problem, split, settings).best_after(FIRST_SCALES[:_ROUNDS]).path
    return grow_by_samples(pool, _SAMPLE, np.random.default_rng(settings.seed))
