"""From a solver's public arguments to a problem."""

from collections.abc import Callable

from torchfantom.constraints.base import Constraints, as_rules
from torchfantom.engine.choice import Job, sweep_work
from torchfantom.engine.problem import Problem
from torchfantom.inputs.scalars import as_flag
from torchfantom.inputs.types import Items
from torchfantom.objectives.base import Objective, as_term
from torchfantom.runtime.cold import Result, without_compiling
from torchfantom.runtime.effort import SECOND
from torchfantom.runtime.meter import Meter

_SMALL = SECOND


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
    """`solve`, which takes so many lanes in all. A small problem does not wait for the compiler."""
    term, system = problem.term, problem.system
    steps = system.largest_set(problem.candidates, system.room(problem.include))
    job = Job(term.costs, term.device, len(problem.candidates), steps, lanes, system.masked_rules)
    if sweep_work(job) >= _SMALL or term.foreign:
        return solve()
    effort, before = problem.meter.effort, problem.meter.effort.queries

    def afresh() -> Result:
        effort.queries = before  # a try that ran into missing code does not count
        return solve()

    return without_compiling(afresh)
