"""Many problems over one catalogue, in one call."""

import numpy as np

from torchfantom.algorithms.attempt import Attempt
from torchfantom.algorithms.fantom import as_epsilon, run_fantom, threshold_count
from torchfantom.algorithms.refining import Settings
from torchfantom.batch.improving import improved, is_worth_improving, search_lanes
from torchfantom.batch.problems import Batch
from torchfantom.batch.selections import Method, Selections, conclude
from torchfantom.batch.solving import Answers, greedy_runs
from torchfantom.constraints.base import Constraints
from torchfantom.engine.problem import Path, Problem
from torchfantom.inputs.scalars import as_count
from torchfantom.inputs.types import ArrayLike
from torchfantom.objectives.base import Objective
from torchfantom.runtime.device import download
from torchfantom.runtime.threads import own_threads

__all__ = ["Selections", "fantom", "greedy", "maximize"]


@own_threads
def greedy(
    objective: Objective,
    constraints: Constraints = (),
    *,
    items: ArrayLike | None = None,
    scores: ArrayLike | None = None,
    candidates: ArrayLike | None = None,
    budgets: ArrayLike | None = None,
    progress: bool | None = None,
) -> Selections:
    """`torchfantom.greedy` for each of B problems, which differ in any of `items`, `scores`, `candidates`, `budgets`.

    Args:
        objective, constraints: over a catalogue of n items.
        items: int `[B, m]`, with −1 for padding, or a list of lists. A problem has the same objective built on just
            these rows, and the constraints of these items. Without it, m is n.
        scores: `[B, m]`: a problem has `Modular` of its row added.
        candidates: bool `[B, m]`: a problem may choose only these.
        budgets: `[B, knapsacks]`, or `[B]` for one, in place of the knapsacks' own.
        progress: as for `torchfantom.maximize`.

    >>> from torchfantom import Cardinality, LogDeterminant
    >>> catalogue = LogDeterminant([[1.0, 0.0], [1.0, 0.0], [0.0, 1.0]])
    >>> greedy(catalogue, Cardinality(2), scores=[[0.3, 0.2, 0.1], [0.1, 0.9, 0.0]]).indices.tolist()
    [[0, 2], [1, 2]]
    """
    answers = Answers(Batch(objective, constraints, items, scores, candidates, budgets, progress))
    answers.solve(greedy_runs, lanes=1)
    return conclude(answers, Method())


@own_threads
def fantom(
    objective: Objective,
    constraints: Constraints = (),
    *,
    epsilon: float = 0.1,
    p: int | None = None,
    seed: int = 0,
    items: ArrayLike | None = None,
    scores: ArrayLike | None = None,
    candidates: ArrayLike | None = None,
    budgets: ArrayLike | None = None,
    progress: bool | None = None,
) -> Selections:
    """`torchfantom.fantom` for each problem. The arguments are its own and those of `batch.greedy`.

    >>> from torchfantom import Knapsack, Modular
    >>> fantom(Modular([3.0, 2.0, 2.0]), Knapsack([2, 1, 1], budget=1), budgets=[1, 2]).values.tolist()
    [2.0, 4.0]
    """
    batch = Batch(objective, constraints, items, scores, candidates, budgets, progress)
    epsilon, seed = as_epsilon(epsilon, batch.differences.width), as_count(seed, "seed")
    p = None if p is None else as_count(p, "p", least=1)
    answers = Answers(batch)
    answers.solve(lambda pool: run_fantom(pool, epsilon, p, seed)[0], _thresholds(batch, epsilon))
    return conclude(answers, Method(epsilon, p, has_thresholds=True))


@own_threads
def maximize(
    objective: Objective,
    constraints: Constraints = (),
    *,
    epsilon: float = 0.1,
    seed: int = 0,
    items: ArrayLike | None = None,
    scores: ArrayLike | None = None,
    candidates: ArrayLike | None = None,
    budgets: ArrayLike | None = None,
    progress: bool | None = None,
) -> Selections:
    """For each problem, the better of `batch.greedy`'s and `batch.fantom`'s sets, improved by a local search.

    It gives no bound. The arguments are those of `batch.fantom`.

    >>> from torchfantom import Knapsack, Modular
    >>> maximize(Modular([5.0, 4.0, 4.0, 1.0]), Knapsack([3, 2, 2, 1], budget=4), budgets=[4, 5]).values.tolist()
    [8.0, 9.0]
    """
    batch = Batch(objective, constraints, items, scores, candidates, budgets, progress)
    epsilon, seed = as_epsilon(epsilon, batch.differences.width), as_count(seed, "seed")
    settings = Settings(epsilon, seed, certifies=False, effort=1.0, gap=None)

    def search_alone(problem: Problem) -> Path:
        selection = Attempt(problem, settings).run()
        return Path(selection.indices.numpy(force=True), download(selection.gains))

    answers = Answers(batch)
    if is_worth_improving(batch):
        answers.solve(lambda pool: improved(pool, epsilon, seed), max(search_lanes(batch), _thresholds(batch, epsilon)))
    else:
        answers.solve_alone(batch.rows, search_alone)
    return conclude(answers, Method(epsilon))


def _thresholds(batch: Batch, epsilon: float) -> int:
    return int(threshold_count(epsilon, np.array(batch.differences.width))) if batch.system.knapsacks else 1
