"""Every objective, with every constraint, under every solver."""

from functools import partial

import numpy as np
import pytest
import torch

import torchfantom as tf
from tests.support.breadth import crossed
from tests.support.objectives import OBJECTIVES
from tests.support.problems import CONSTRAINTS, make

SOLVERS = {
    "greedy": tf.greedy,
    "density": tf.density_greedy,
    "stochastic": tf.stochastic_greedy,
    "threshold": partial(tf.threshold_greedy, threshold=1.0),
    "iterated": partial(tf.iterated_threshold_greedy, threshold=1.0),
    "fantom": tf.fantom,
    "maximize": partial(tf.maximize, effort=0.4),
}


@pytest.mark.parametrize(("objective", "constraints"), crossed(OBJECTIVES, CONSTRAINTS, one_in=8))
def test_every_solver_returns_an_honest_feasible_set(objective, constraints, device, route):
    seed = list(OBJECTIVES).index(objective) + list(CONSTRAINTS).index(constraints)
    f, plain = make(objective, constraints, seed, dtype=[np.float32, np.float64][seed % 2], device=device)
    include = plain.singles()[-1] if seed % 3 == 0 else []
    candidates = [0, 1, 2, 4, 5, 7, 8] if seed % 4 < 2 else None
    results = {
        name: solve(f, plain.constraints, include=include, candidates=candidates) for name, solve in SOLVERS.items()
    }
    for name, result in results.items():
        items = result.indices.tolist()
        close = {"abs": 1e-4 * max(abs(result.value), 1)}
        assert plain.feasible(items), name
        assert items[: len(include)] == include, name
        assert set(items) <= {*include, *(candidates or range(plain.n))}, name
        assert result.value == pytest.approx(plain.value(items), **close), name
        assert result.gains.tolist() == pytest.approx([plain.gain(items[:i], j) for i, j in enumerate(items)], **close)
        assert (result.gains[len(include) :] > 0).all(), name
        assert (result.indices.dtype, result.indices.device) == (torch.int64, f.device)
    best = results["maximize"]
    assert best.value >= max(results[name].value for name in ("greedy", "density", "fantom"))
    assert best.guarantee == results["fantom"].guarantee
    assert best.upper_bound >= plain.optimum(include, candidates) - 1e-12


@pytest.mark.parametrize("solver", SOLVERS)
def test_problems_with_nothing_to_choose_give_an_empty_selection(solver, device, route):
    x = np.random.default_rng(0).random((5, 3))
    f, none = tf.FacilityLocation(x, device=device), np.empty((0, 3))
    empty = [
        *(make(none, device=device) for make in (tf.FacilityLocation, tf.GraphCut, tf.SaturatedCoverage)),
        *(make(none, device=device) for make in (tf.LogDeterminant, tf.FeatureBased, tf.SetCover)),
        *(tf.FacilityLocation(none, metric=m, redundancy=1, neighbors=2, device=device) for m in ("rbf", "euclidean")),
        tf.Revenue(np.empty((0, 0)), device=device),
        tf.Modular([], device=device),
    ]
    results = [
        *(SOLVERS[solver](g, [tf.Knapsack([], 1), tf.GroupLimits([], 1)]) for g in empty),
        *(SOLVERS[solver](f, c) for c in (tf.Cardinality(0), tf.Knapsack([1] * 5, 0), tf.GroupLimits([0] * 5, 0))),
        SOLVERS[solver](f, candidates=[]),
        SOLVERS[solver](tf.Modular([-1.0, 0.0], device=device)),
        SOLVERS[solver](tf.FacilityLocation(0 * x, device=device)),
    ]
    assert [(r.indices.tolist(), r.gains.tolist(), r.value) for r in results] == [([], [], 0)] * len(results)


@pytest.mark.parametrize("solver", SOLVERS)
def test_free_items_fit_a_zero_budget(solver, route):
    result = SOLVERS[solver](tf.Modular([1.0, 2.0, 3.0]), tf.Knapsack([0, 0, 1], 0))
    assert sorted(result.indices.tolist()) == [0, 1]


@pytest.mark.parametrize("solver", SOLVERS)
def test_results_repeat_and_global_state_is_untouched(solver, device, route):
    f, plain = make("eq4 cosine", "groups and two knapsacks", 0, n=60, dtype=np.float32, device=device)
    before = torch.get_rng_state(), np.random.get_state()[1].copy(), torch.get_num_threads()
    first, second = (SOLVERS[solver](f, plain.constraints) for _ in range(2))
    assert torch.equal(first.indices, second.indices)
    assert (first.value, first.upper_bound, first.queries) == (second.value, second.upper_bound, second.queries)
    assert torch.equal(torch.get_rng_state(), before[0])
    assert (np.random.get_state()[1] == before[1]).all()
    assert torch.get_num_threads() == before[2]
    assert torch.is_grad_enabled()


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"include": [0, 1, 2]}, "include is infeasible: its 3 items exceed"),
        ({"include": [0, 3]}, "include is infeasible: it costs 5"),
        ({"include": [0, 1]}, "include is infeasible: it has 2 items of the group 'a'"),
        ({"include": [4]}, "include has the index 4"),
        ({"candidates": [-1]}, "candidates has the index -1"),
        ({"candidates": [True, False]}, "candidates is a mask of length 2"),
        ({"candidates": [0.0]}, "candidates holds floats"),
        ({"candidates": [1, 0, 1, 1]}, "candidates looks like a mask"),
        ({"progress": "yes"}, "progress"),
    ],
)
def test_bad_arguments_are_named(solver, options, message):
    constraints = [tf.Cardinality(2), tf.Knapsack([1, 1, 1, 4], 4), tf.GroupLimits(list("aabc"), 1)]
    with pytest.raises(ValueError, match=message):
        SOLVERS[solver](tf.Modular([1.0] * 4), constraints, **options)


@pytest.mark.parametrize("solver", [tf.fantom, tf.maximize, tf.stochastic_greedy])
@pytest.mark.parametrize("epsilon", [0, -0.1, float("nan"), float("inf"), "0.1"])
def test_bad_epsilon(solver, epsilon):
    with pytest.raises(ValueError, match="epsilon"):
        solver(tf.Modular([1.0]), epsilon=epsilon)


def test_wrong_kinds_of_argument():
    with pytest.raises(TypeError, match="FacilityLocation"):
        tf.greedy(np.eye(3))
    with pytest.raises(TypeError, match="Cardinality"):
        tf.greedy(tf.Modular([1.0]), 0.5)
    with pytest.raises(ValueError, match="costs of Knapsack has length 2, but the objective has 1"):
        tf.greedy(tf.Modular([1.0]), tf.Knapsack([1, 2], 1))
    with pytest.raises(ValueError, match=r"epsilon .* thresholds"):
        tf.fantom(tf.Modular([1.0]), epsilon=1e-9)
