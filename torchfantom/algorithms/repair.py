"""A feasible set that keeps as much of a given one as it can."""

import numpy as np

from torchfantom.algorithms.baselines import GREEDY
from torchfantom.engine.loop import grown
from torchfantom.engine.problem import Problem
from torchfantom.runtime.device import upload
from torchfantom.runtime.meter import Meter
from torchfantom.terms.modular.term import Scores


def repaired(problem: Problem, start: np.ndarray) -> np.ndarray:
    """`include`, then the candidates of `start` in order where they fit, and then what the minimums need."""
    system = problem.system
    kept = system.outside(problem.include, start[np.isin(start, problem.candidates)])
    whole = np.concatenate([problem.include, kept])
    if not (system.violation(whole) or system.is_short(whole)):
        return whole
    priorities = np.zeros(problem.term.n)
    priorities[kept] = np.arange(len(kept), 0, -1)
    # Without minimums it is one pass over the start, which even a time limit of 0 allows.
    meter = problem.meter if system.minimums else Meter(progress=False)
    by_priority = problem.changed(term=Scores(upload(priorities, problem.term.device)), meter=meter)
    return grown(by_priority.open(), GREEDY)[0].items
