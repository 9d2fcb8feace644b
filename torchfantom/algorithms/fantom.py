"""FANTOM and its parts: Algorithms 1 to 3 of Mirzasoleiman, Badanidiyuru and Karbasi (ICML 2016)."""

import math
from collections.abc import Callable

import numpy as np

from torchfantom.algorithms.best_subset import best_among_subsets
from torchfantom.algorithms.posing import pose
from torchfantom.algorithms.selection import NO_GAIN, Selection, conclude
from torchfantom.constraints.base import Constraints
from torchfantom.engine.loop import grow
from torchfantom.engine.problem import Pool, Problem
from torchfantom.engine.runs import Paths, Runs
from torchfantom.inputs.scalars import as_count, as_number
from torchfantom.inputs.types import Items
from torchfantom.objectives.base import Objective
from torchfantom.rules.contract import NOTHING
from torchfantom.rules.system import System
from torchfantom.runtime.threads import own_threads
from torchfantom.terms.driving import PADDING

_MOST_THRESHOLDS = 100_000
_STOPPED = "no feasible item has a positive gain that passes the threshold"

Enough = Callable[[Paths], bool]  # given a round's sets, whether the remaining rounds may be left out


def _never(paths: Paths) -> bool:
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
    epsilon = as_epsilon(epsilon, objective.n)
    p = _as_p(p, problem)
    seed = as_count(seed, "seed")
    pool = problem.open()
    (best,) = pool.whole(run_fantom(pool, epsilon, p, seed)[0])
    return conclude(problem, best, guarantee=guarantee(problem, epsilon, p), otherwise=why_stopped(problem.system))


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
    threshold = as_number(threshold, "threshold")
    p = _as_p(p, problem)
    seed = as_count(seed, "seed")
    pool = problem.open()
    best, _ = _iterate(pool, np.array([[threshold]]), np.array([p]), _best_singletons(pool), seed, _never)
    return conclude(problem, pool.whole(best)[0], otherwise=_STOPPED)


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
    run = Runs.of(thresholds=np.array([[as_number(threshold, "threshold")]]))
    pool = problem.open()
    best = Paths.joined([grow(pool, run), _best_singletons(pool)]).best_of_each()
    return conclude(problem, pool.whole(best)[0], otherwise=_STOPPED)


def run_fantom(pool: Pool, epsilon: float, p: int | None, seed: int, enough: Enough = _never) -> tuple[Paths, Paths]:
    """Algorithm 3, for one problem or a batch: each problem's answer, and the greedy sets that were met on the way."""
    problem, singletons = pool.problem, _best_singletons(pool)
    p_of_each = problem.p_of_each if p is None else np.full(problem.count, p)
    thresholds = np.zeros((problem.count, 1))
    if problem.knapsacks:
        gammas = 2 * p_of_each / ((p_of_each + 1) * (2 * p_of_each + 1)) * singletons.gains.sum(1)
        counts = threshold_count(epsilon, problem.batch.sizes if problem.batch else np.array([problem.term.n]))
        powers = np.minimum(np.arange(counts.max()), counts[:, None] - 1)  # a smaller problem repeats its last
        thresholds = gammas[:, None] * (1 + epsilon) ** powers
    # The proof measures costs against the money that is there to spend, which is what `include` has left.
    if len(problem.include):
        pool = pool.changed(costs=problem.system.relative_costs(pool.numbers, problem.include))
    return _iterate(pool, thresholds, p_of_each, singletons, seed, enough)


def _iterate(
    pool: Pool, thresholds: np.ndarray, p: np.ndarray, singletons: Paths, seed: int, enough: Enough
) -> tuple[Paths, Paths]:
    """Algorithm 2, for all `thresholds` `[problems, thresholds]` at once."""
    runs, rounds = Runs.of(len(p), thresholds=thresholds), []
    while len(runs.kinds):
        rounds.append(paths := grow(pool, runs))
        # A run that found nothing would find nothing again.
        goes_on = (paths.items != PADDING).any(1) & (len(rounds) <= p[paths.problems])
        if not goes_on.any() or enough(paths):
            break
        runs = runs.without_their_sets(paths, goes_on)
    met = Paths.joined(rounds)
    best = best_among_subsets(pool, Paths.joined([met, singletons]), np.random.default_rng(seed))
    best.is_short[met.problems[met.is_short]] = True  # only a single problem can mend a set that misses a minimum
    return best, met


def _best_singletons(pool: Pool) -> Paths:
    """For each problem, its best item that is within the limits. It counts as short unless it is all that is needed."""
    system, gains = pool.problem.system, pool.first_gains
    alone = pool.changed(
        first_gains=gains, most=min(pool.most, 1), rules=system.limits, reserve=NOTHING, is_short=False
    )
    found = grow(alone, Runs.of(len(gains))).widened(pool.most)
    if pool.is_short and pool.most:
        numbers = np.take_along_axis(pool.numbers, pool.places(found.items[:, :1]), 1)
        found.is_short[:] = (found.items[:, 0] == PADDING) | system.are_short(pool.base.items, numbers[:, 0])
    return found


def guarantee(problem: Problem, epsilon: float, p: int) -> float | None:
    return promise(problem.system, problem.include, epsilon, p) if problem.term.nonnegative and p >= problem.p else None


def promise(system: System, include: np.ndarray, epsilon: float, p: int) -> float | None:
    """What the theorem says for a non-negative objective, if it covers these rules."""
    if not all(rule.keeps_guarantee(include) for rule in system.rules):
        return None
    knapsacks = system.knapsacks
    return p / ((1 + epsilon if knapsacks else 1) * (p + 1) * (2 * p + 2 * knapsacks + 1))


def why_stopped(system: System) -> str:
    """Why FANTOM may stop while items still fit."""
    return _STOPPED if system.knapsacks else NO_GAIN


def as_epsilon(epsilon: float, n: int) -> float:
    epsilon = as_number(epsilon, "epsilon", positive=True)
    if math.log(max(n, 2)) > _MOST_THRESHOLDS * math.log1p(epsilon):
        raise ValueError(f"epsilon is {epsilon:g}, which makes over {_MOST_THRESHOLDS:,} thresholds. Use 0.01 to 1.")
    return epsilon


def threshold_count(epsilon: float, sizes: np.ndarray) -> np.ndarray:
    return (np.log(np.maximum(sizes, 1)) / math.log1p(epsilon)).astype(np.int64) + 1


def _as_p(p: int | None, problem: Problem) -> int:
    return problem.p if p is None else as_count(p, "p", least=1)
