"""A quick set, to have something should time run out while the similarity is being built."""

import numpy as np

from torchfantom.algorithms.approximating import FIRST_SCALES, PAIRS_PER_SECOND, Rounds, Split
from torchfantom.algorithms.refining import Settings
from torchfantom.engine.problem import Path, Pool, Problem
from torchfantom.engine.sampled import grow_by_samples

_SAMPLE = 16  # items for each step
_SHARE = 0.4  # of the time limit, at most
_ROUNDS = 2


def sketch(problem: Problem, settings: Settings) -> tuple[Path, int]:
    """The set, and the queries that it took. It has a meter of its own, so that an ample time limit changes nothing."""
    seconds = max(problem.meter.seconds_left, 0)
    meter = problem.meter.part(sparing=(1 - _SHARE) * seconds)
    problem = problem.changed(meter=meter)
    most = problem.system.largest_set(problem.include, problem.candidates)
    split = Split.of(problem)
    if split and most * split.matrix.width < PAIRS_PER_SECOND * seconds:  # a round must pass over all targets
        path = Rounds(problem, split, settings).best_after(FIRST_SCALES[:_ROUNDS]).path
    else:
        pool = Pool(problem, problem.include, problem.candidates)
        path = grow_by_samples(pool, _SAMPLE, np.random.default_rng(settings.seed))
    return path, meter.effort.queries
