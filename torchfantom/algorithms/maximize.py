"""The default solver."""

import math

from torchfantom.algorithms.approximating import Rounds, Split
from torchfantom.algorithms.attempt import Attempt
from torchfantom.algorithms.fantom import as_epsilon
from torchfantom.algorithms.posing import pose
from torchfantom.algorithms.refining import Settings
from torchfantom.algorithms.repair import repaired
from torchfantom.algorithms.selection import Selection
from torchfantom.constraints.base import Constraints
from torchfantom.engine.problem import Problem
from torchfantom.inputs.items import as_items
from torchfantom.inputs.scalars import as_count, as_flag, as_number, plain
from torchfantom.inputs.types import Items
from torchfantom.objectives.base import Objective
from torchfantom.runtime.threads import own_threads


@own_threads
def maximize(
    objective: Objective,
    constraints: Constraints = (),
    *,
    epsilon: float = 0.1,
    seed: int = 0,
    time_limit: float | None = None,
    bound: bool = True,
    effort: float = 1.0,
    gap: float | None = None,
    approximate: bool = False,
    start: Items | None = None,
    candidates: Items | None = None,
    include: Items | None = None,
    progress: bool | None = None,
) -> Selection:
    """The best set that we can find, argmax f(S) over the feasible S, with a proven `upper_bound` on that maximum.

    It runs `greedy`, `density_greedy`, `fantom` and further scoring rules, so it is never below them and keeps FANTOM's
    guarantee; only for a p of 16 or more, FANTOM ends as soon as the bound proves that much. Then local search and the
    bound take turns, until they meet or their work is used up. Work is counted, not timed, so results repeat.

    Args:
        objective: f, over n items.
        constraints: one constraint or several. An int k stands for `Cardinality(k)`.
        epsilon: the step between FANTOM's thresholds.
        seed: of the search.
        time_limit: seconds after which the best set so far is returned. If FANTOM was cut short, `guarantee` is `None`.
        bound: whether to compute `upper_bound`. The bound also guides the search.
        effort: multiplies the work of the search and of the bound. `math.inf` goes on until `gap` or `time_limit` is
            reached, and needs one of them.
        gap: stop once upper_bound − value ≤ gap · |value|. By default, once next to nothing is left of the distance
            between a random set and the bound.
        approximate: let a large `FacilityLocation` or `Medoids` be searched on samples and sparse stand-ins, in time
            that grows as n · k. `value` and `gains` are still the true objective's, but nothing is then proven.
        start: a set to search from too, such as an earlier answer. The result is never worth less. If the constraints
            do not allow it, it is repaired first, and its first items are the likeliest to stay.
        candidates: the items that may be chosen, as indices or a bool mask `[n]`. All items are still represented.
        include: items that must be in the answer. They count against the limits, and need not be candidates.
        progress: whether to show progress bars. `None` shows them for long work at a terminal or in a notebook.

    >>> from torchfantom import Knapsack, Modular
    >>> result = maximize(Modular([3.0, 2.0, 2.0]), Knapsack([2, 1, 1], budget=2))
    >>> result.indices.tolist(), result.value, result.upper_bound
    ([1, 2], 4.0, 4.0)
    """
    time_limit = None if time_limit is None else as_number(time_limit, "time_limit")
    problem = pose(objective, constraints, candidates, include, progress, time_limit)
    settings = as_settings(problem, epsilon, seed, bound, effort, gap)
    approximate = as_flag(approximate, "approximate")
    if approximate and gap is not None:
        raise ValueError(
            "gap is measured against the bound, which approximate=True may not give. Leave out one of them."
        )
    first = None if start is None else repaired(problem, as_items(start, "start", problem.term.n))
    if approximate and (split := Split.of(problem)):
        return Rounds(problem, split, settings).run(first)
    return Attempt(problem, settings).run(first)


def as_settings(problem: Problem, epsilon: float, seed: int, bound: bool, effort: float, gap: float | None) -> Settings:
    bound = as_flag(bound, "bound")
    gap = None if gap is None else as_number(gap, "gap")
    endless = isinstance(plain(effort), float) and effort == math.inf
    if gap is not None and not bound:
        raise ValueError("gap is measured against the bound, but bound=False. Leave out one of them.")
    if endless and gap is None and problem.meter.deadline == math.inf:
        raise ValueError("effort is infinite, so nothing would end the search. Pass time_limit or gap as well.")
    effort = math.inf if endless else as_number(effort, "effort")
    return Settings(as_epsilon(epsilon, problem.term.n), as_count(seed, "seed"), bound, effort, gap)
