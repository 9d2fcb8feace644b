"""FANTOM and its parts: Algorithms 1 to 3 of Mirzasoleiman, Badanidiyuru and Karbasi (ICML 2016)."""

import math
from collections.abc import Callable
from itertools import groupby
from typing import TypeVar

import numpy as np

from torchfantom.algorithms.best_subset import best_among_subsets
from torchfantom.algorithms.posing import pose, solved
from torchfantom.algorithms.selection import NO_GAIN, Selection, conclude
from torchfantom.constraints.base import Constraints
from torchfantom.engine.loop import grow
from torchfantom.engine.problem import Path, Pool, Problem
from torchfantom.engine.runs import Run
from torchfantom.inputs.scalars import as_count, as_number
from torchfantom.inputs.types import Items
from torchfantom.objectives.base import Objective
from torchfantom.rules.system import System, relative_cost
from torchfantom.runtime.threads import own_threads

_MOST_THRESHOLDS = 100_000
_STOPPED = "no feasible item has a positive gain that passes the threshold"

Numbers = TypeVar("Numbers", float, np.ndarray)
Enough = Callable[[list[Path]], bool]  # given the sets so far, whether the remaining rounds may be left out


def _never(paths: list[Path]) -> bool:
    return False


@own_threads
def fantom(
    objective: Objective,
    constraints: Constraints = (),
    *,
    epsilon: float = 0.1,
    p: int | None = None,
    seed: int = 0,
    candidates: Items | None = None,
    include: Items | None = None,
    progress: bool | None = None,
) -> Selection:
    """Algorithm 3: the best of `iterated_threshold_greedy` over the thresholds ρ = γ (1 + ε)^i, up to γ n.

    γ = 2 p M / ((p + 1)(2p + 1)), where M is the best value of one feasible item. Under a p-system and l knapsacks, a
    non-negative submodular f gets at least p / ((1 + ε)(p + 1)(2p + 2l + 1)) of its optimum.

    Args:
        epsilon: ε, the step between thresholds. With no knapsack there is one run, and the guarantee has no ε.
        p: the p of the p-system, by default derived from the constraints. A smaller one voids the guarantee.
        seed: for the randomized search among a set's subsets.
        objective, constraints, candidates, include, progress: as for `maximize`.

    >>> from torchfantom import Knapsack, Modular
    >>> result = fantom(Modular([3.0, 2.0, 2.0]), Knapsack([2, 1, 1], budget=2))
    >>> result.indices.tolist(), round(result.guarantee, 3)
    ([1, 2], 0.091)
    """
    problem = pose(objective, constraints, candidates, include, progress)
    epsilon, p, seed = as_epsilon(epsilon, objective.n), _as_p(p, problem), as_count(seed, "seed")

    def solve() -> Selection:
        best, _ = run_fantom(problem.open(), epsilon, p, seed)
        return conclude(problem, best, guarantee=guarantee(problem, epsilon, p), otherwise=why_stopped(problem.system))

    return solved(problem, solve, (p + 1) * (threshold_count(epsilon, objective.n) if problem.knapsacks else 1))


@own_threads
def iterated_threshold_greedy(
    objective: Objective,
    constraints: Constraints = (),
    *,
    threshold: float,
    p: int | None = None,
    seed: int = 0,
    candidates: Items | None = None,
    include: Items | None = None,
    progress: bool | None = None,
) -> Selection:
    """Algorithm 2: `threshold_greedy` p + 1 times, each without the items of the earlier runs.

    The answer is the best of the runs' sets, their subsets, and single items. The arguments are those of
    `threshold_greedy` and `fantom`.

    >>> from torchfantom import Knapsack, Modular
    >>> iterated_threshold_greedy(Modular([3.0, 2.0, 2.0]), Knapsack([2, 1, 1], budget=2), threshold=1).value
    4.0
    """
    problem = pose(objective, constraints, candidates, include, progress)
    threshold, p, seed = as_number(threshold, "threshold"), _as_p(p, problem), as_count(seed, "seed")

    def solve() -> Selection:
        best, _ = _iterate(problem.open(), [threshold], p, seed)
        return conclude(problem, best, otherwise=_STOPPED)

    return solved(problem, solve, p + 1)


@own_threads
def threshold_greedy(
    objective: Objective,
    constraints: Constraints = (),
    *,
    threshold: float,
    candidates: Items | None = None,
    include: Items | None = None,
    progress: bool | None = None,
) -> Selection:
    """Algorithm 1: `greedy` among the items with f(j | S) ≥ threshold · c_j; or the best single item, if it is better.

    Args:
        threshold: ρ. c_j is the sum over knapsacks of cost / budget, so with no knapsack every item passes.
        objective, constraints, candidates, include, progress: as for `maximize`.

    >>> from torchfantom import Knapsack, Modular
    >>> threshold_greedy(Modular([3.0, 2.0, 2.0]), Knapsack([2, 1, 1], budget=2), threshold=3.5).indices.tolist()
    [1, 2]
    """
    problem = pose(objective, constraints, candidates, include, progress)
    run = Run(threshold=as_number(threshold, "threshold"))

    def solve() -> Selection:
        pool = problem.open()
        best = max(grow(pool, [run]) + _best_singleton(pool), key=lambda path: path.worth)
        return conclude(problem, best, otherwise=_STOPPED)

    return solved(problem, solve)


def run_fantom(pool: Pool, epsilon: float, p: int, seed: int, enough: Enough = _never) -> tuple[Path, list[Path]]:
    """The answer, and the greedy sets that were met on the way."""
    problem, thresholds = pool.problem, [0.0]
    if problem.knapsacks:
        gamma = first_threshold(p) * pool.gains.max(initial=0)
        thresholds = (gamma * (1 + epsilon) ** np.arange(threshold_count(epsilon, problem.term.n))).tolist()
    # The proof measures costs against the money that is there to spend, which is what `include` has left.
    if len(problem.include):
        left = problem.system.budgets - problem.system.costs[problem.include].sum(0)
        pool = pool.changed(relative_cost=relative_cost(problem.system.costs, left))
    return _iterate(pool, thresholds, p, seed, enough)


def _iterate(
    pool: Pool, thresholds: list[float], p: int, seed: int, enough: Enough = _never
) -> tuple[Path, list[Path]]:
    """Algorithm 2, for all thresholds at once."""
    runs = [Run(threshold=threshold) for threshold in thresholds]
    found: dict[frozenset[int], Path] = {}
    for _ in range(p + 1):
        paths = grow(pool, runs)
        for path in {id(path): path for path in paths}.values():
            found.setdefault(frozenset(pool.added(path).tolist()), path)
        runs = _without_their_sets(pool, runs, paths)
        if not runs or enough(list(found.values())):
            break
    paths = list(found.values())
    return best_among_subsets(pool, [*paths, *_best_singleton(pool)], np.random.default_rng(seed)), paths


def _without_their_sets(pool: Pool, runs: list[Run], paths: list[Path]) -> list[Run]:
    """The runs of the next round. One that found nothing would find nothing again, and is left out."""
    later = []
    for _, sharing in groupby(zip(runs, paths, strict=True), key=lambda outcome: id(outcome[1])):
        together, (path, *_) = zip(*sharing, strict=True)  # these have shared a lane, and go on doing so
        if added := pool.added(path).tolist():
            banned = together[0].banned.union(added)
            later += [Run(banned=banned, threshold=run.threshold) for run in together]
    return later


def _best_singleton(pool: Pool) -> list[Path]:
    """The base with its best item, unless that misses a minimum."""
    best = np.flatnonzero((pool.gains == pool.gains.max(initial=0)) & (pool.gains > 0))[:1]
    single = pool.base.then(pool.items[best], pool.gains[best])
    return [] if pool.problem.system.is_short(single.items) else [single]


def first_threshold(p: Numbers) -> Numbers:
    """γ, as a share of the best value of one item."""
    return 2 * p / ((p + 1) * (2 * p + 1))


def guarantee(problem: Problem, epsilon: float, p: int) -> float | None:
    return promise(problem.system, problem.include, epsilon, p) if problem.term.nonnegative and p >= problem.p else None


def promise(system: System, include: np.ndarray, epsilon: float, p: int) -> float | None:
    """What the theorem says for a non-negative objective, if it covers these rules."""
    # Fixing some items keeps matroids and their intersections as they are, but may raise the p of other p-systems.
    contracted = len(include) and any(oracle.p > 1 for oracle in system.oracles)
    if contracted or system.aparts or system.is_short(include):
        return None
    knapsacks = len(system.budgets)
    return p / ((1 + epsilon if knapsacks else 1) * (p + 1) * (2 * p + 2 * knapsacks + 1))


def why_stopped(system: System) -> str:
    """Why FANTOM may stop while items still fit."""
    return _STOPPED if len(system.budgets) else NO_GAIN


def as_epsilon(epsilon: float, n: int) -> float:
    epsilon = as_number(epsilon, "epsilon", positive=True)
    if math.log(max(n, 2)) > _MOST_THRESHOLDS * math.log1p(epsilon):
        raise ValueError(f"epsilon is {epsilon:g}, which makes over {_MOST_THRESHOLDS:,} thresholds. Use 0.01 to 1.")
    return epsilon


def threshold_count(epsilon: float, n: int) -> int:
    return int(math.log(max(n, 1)) / math.log1p(epsilon)) + 1


def _as_p(p: int | None, problem: Problem) -> int:
    return problem.p if p is None else as_count(p, "p", least=1)
