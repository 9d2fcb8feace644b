"""From a solver's public arguments to a problem."""

from torchfantom.constraints.base import Constraints, as_rules
from torchfantom.engine.problem import Problem
from torchfantom.inputs.scalars import as_flag
from torchfantom.inputs.types import Items
from torchfantom.objectives.base import Objective, as_term
from torchfantom.runtime.meter import Meter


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
