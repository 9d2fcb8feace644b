"""From a solver's public arguments to a problem."""

from collections.abc import Callable

from torchfantom.constraints.base import Constraints, as_rules
from torchfantom.engine.choice import Job, sweep_work
from torchfantom.engine.problem import Problem
from torchfantom.inputs.scalars import as_flag
from torchfantom.inputs.types import Items
from torchfantom.objectives.base import Objective, as_term
from torchfantom.runtime.cold import Result, done_without, without_compiling
from torchfantom.runtime.effort import SECOND
from torchfantom.runtime.meter import Meter

_SMALL = SECOND
_MOST_DONE_WITHOUT = 20 * SECOND  # in all, by when the process has lost about what compiling takes


def pose(
    objective: Objective,
    constraints: Constraints,
    candidates: Items | None = None,
    include: Items | None = None,
    progress: bool | None = None,
    time_limit: float | None = None,
) -> Problem:
    meter = Meter(None if progress is None else as_flag(progress, "progress"), time_limit)
    return Problem(as_term(objective), as_rules(constraints), candidates, include, meter)


def solved(problem: Problem, solve: Callable[[], Result], lanes: int = 1) -> Result:
    """`solve`, which takes so many lanes in all. Small problems do not wait for the compiler until they add up."""
    if problem.term.foreign:
        return solve()
    effort, before = problem.meter.effort, problem.meter.effort.queries

    def afresh() -> Result:
        effort.queries = before  # a try that ran into missing code does not count
        return solve()

    def is_worth_the_wait() -> bool:
        system, candidates = problem.system, problem.candidates
        steps = system.largest_set(candidates, system.room(problem.include))
        work = sweep_work(Job(problem.term.costs, system, len(candidates), steps, lanes))
        return work >= _SMALL or done_without(work) >= _MOST_DONE_WITHOUT

    return without_compiling(afresh, unless=is_worth_the_wait)
