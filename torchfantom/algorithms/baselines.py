"""Greedy, by gain, by gain per cost, or over random samples."""

import math

import numpy as np

from torchfantom.algorithms.posing import pose
from torchfantom.algorithms.selection import Selection, conclude
from torchfantom.constraints.base import Constraints
from torchfantom.engine.loop import grown
from torchfantom.engine.runs import Runs
from torchfantom.engine.sampled import grow_by_samples
from torchfantom.inputs.scalars import as_count, as_number
from torchfantom.inputs.types import Items
from torchfantom.objectives.base import Objective
from torchfantom.runtime.threads import own_threads

GREEDY = Runs.of()
DENSITY = Runs.of(exponents=1.0)


@own_threads
def greedy(
    objective: Objective,
    constraints: Constraints = (),
    *,
    candidates: Items | None = None,
    include: Items | None = None,
    progress: bool | None = None,
) -> Selection:
    """Add the feasible item of largest gain f(j | S), until none has a positive one. Ties go to the lowest index.

    Under minimums, an item is added only if they can still be met after it, and the best of those that they need
    are added whatever they gain. The arguments are those of `maximize`.

    >>> from torchfantom import Knapsack, Modular
    >>> greedy(Modular([3.0, 2.0, 2.0]), Knapsack([2, 1, 1], budget=2)).indices.tolist()
    [0]
    """
    problem = pose(objective, constraints, candidates, include, progress)
    return conclude(problem, grown(problem.open(), GREEDY)[0])


@own_threads
def density_greedy(
    objective: Objective,
    constraints: Constraints = (),
    *,
    candidates: Items | None = None,
    include: Items | None = None,
    progress: bool | None = None,
) -> Selection:
    """Like `greedy`, but by f(j | S) / c_j, where c_j is the sum over knapsacks of cost / budget.

    Free items come first, by gain. With no knapsack this is `greedy`. The arguments are those of `maximize`.

    >>> from torchfantom import Knapsack, Modular
    >>> density_greedy(Modular([3.0, 2.0, 2.0]), Knapsack([2, 1, 1], budget=2)).indices.tolist()
    [1, 2]
    """
    problem = pose(objective, constraints, candidates, include, progress)
    return conclude(problem, grown(problem.open(), DENSITY if problem.knapsacks else GREEDY)[0])


@own_threads
def stochastic_greedy(
    objective: Objective,
    constraints: Constraints = (),
    *,
    epsilon: float = 0.1,
    seed: int = 0,
    candidates: Items | None = None,
    include: Items | None = None,
    progress: bool | None = None,
) -> Selection:
    """Like `greedy`, but each step looks at a random sample of (n / k) · ln(1 / epsilon) feasible items.

    That is about n · ln(1 / epsilon) gains in all. k is the number of items that the constraints allow: under a
    knapsack, the number of average items that it pays for.

    Args:
        epsilon: between 0 and 1. A smaller one means larger samples and a better set.
        seed: of the samples.
        objective, constraints, candidates, include, progress: as for `maximize`.

    >>> from torchfantom import Cardinality, Modular
    >>> len(stochastic_greedy(Modular(range(1, 101)), Cardinality(10)).indices)
    10
    """
    epsilon, seed = as_number(epsilon, "epsilon", positive=True), as_count(seed, "seed")
    if epsilon >= 1:
        raise ValueError(f"epsilon is {epsilon}, which leaves nothing to sample. Pass a number between 0 and 1.")
    problem = pose(objective, constraints, candidates, include, progress)
    pool = problem.open()
    cost = pool.costs[0]
    size = min(pool.most, len(cost) / cost.sum()) if cost.any() else pool.most
    sample = math.ceil(-len(pool.items) / max(size, 1) * math.log(epsilon))
    return conclude(problem, grow_by_samples(pool, sample, np.random.default_rng(seed)))
