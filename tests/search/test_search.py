"""The search beside independent solvers, on problems too large to enumerate."""

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.optimize import Bounds, LinearConstraint, milp

import torchfantom as tf
from tests.support.breadth import SEARCH_SLACK
from tests.support.problems import make
from torchfantom.search import cores, local


def integer_optimum(scores, matrix, room):
    limits = LinearConstraint(matrix, ub=room)
    return -milp(-scores, integrality=1, bounds=Bounds(0, 1), constraints=limits, options={"mip_rel_gap": 0}).fun


def test_several_budgets_without_the_bounds_help():
    random = np.random.default_rng(0)
    costs = random.integers(1, 1000, (4, 40))
    scores = costs.mean(0) + 500 * random.random(40)
    result = tf.maximize(tf.Modular(scores), [tf.Knapsack(row, row.sum() / 3) for row in costs], bound=False)
    assert result.value == pytest.approx(integer_optimum(scores, costs, costs.sum(1) / 3), rel=2e-3 * SEARCH_SLACK)


def test_a_matching_needs_moves_that_evict_two():
    random = np.random.default_rng(0)
    scores, (left, right) = 1 + random.random(150), random.integers(40, size=(2, 150))
    limits = [tf.GroupLimits(left, 1), tf.GroupLimits(right, 1)]
    optimum = integer_optimum(scores, np.c_[np.eye(40)[left], np.eye(40)[right]].T, 1)
    assert tf.greedy(tf.Modular(scores), limits).value < 0.95 * optimum
    assert tf.maximize(tf.Modular(scores), limits, bound=False).value > 0.975 * optimum
    assert tf.maximize(tf.Modular(scores), limits).value == pytest.approx(optimum)


def test_a_hidden_bipartition_is_found():
    random = np.random.default_rng(0)
    half, order = sp.random_array((150, 150), density=0.04, rng=0) > 0, random.permutation(300)
    graph = sp.block_array([[None, half], [half.T, None]], format="csr")[order][:, order]
    result = tf.maximize(tf.GraphCut(graph, metric="precomputed"))
    assert result.value == result.upper_bound == half.sum()


def test_medoids_cost_no_more_than_fasterpams():
    kmedoids = pytest.importorskip("kmedoids")
    points = np.random.default_rng(0).normal(size=(600, 3))
    distance = np.linalg.norm(points[:, None] - points, axis=2)
    chosen = tf.maximize(tf.FacilityLocation(distance.max() - distance, metric="precomputed"), tf.Cardinality(30))
    theirs = min(kmedoids.fasterpam(distance.T, 30, random_state=seed, n_cpu=1).loss for seed in range(5))
    assert distance[chosen.indices.tolist()].min(0).sum() <= theirs + 1e-9


@pytest.mark.parametrize("constraints", ["size", "budget", "minimums"])
def test_restarts_find_what_a_search_without_sweeps_misses(constraints, monkeypatch):
    def starve(search, *_):
        search.is_starved = True

    monkeypatch.setattr(local.LocalSearch, "improve", starve)
    monkeypatch.setattr("torchfantom.bounds.certificate.branch", lambda *_: None)
    gained = []
    for seed in range(4):
        random = np.random.default_rng(seed)
        f, costs, labels = tf.Medoids(random.normal(size=(300, 6))), 0.5 + random.random(300), np.arange(300) % 3
        limits = {
            "size": [tf.Cardinality(9)],
            "budget": [tf.Knapsack(costs, 8)],
            "minimums": [tf.Cardinality(9), tf.GroupLimits(labels, None, at_least=3)],
        }[constraints]
        result = tf.maximize(f, limits, effort=0.3)
        chosen = result.indices.tolist()
        assert costs[chosen].sum() <= 8 if constraints == "budget" else len(chosen) == 9
        assert constraints != "minimums" or np.bincount(labels[chosen]).tolist() == [3, 3, 3]
        with monkeypatch.context() as patch:
            patch.setattr("torchfantom.search.restarts._MOST_ITEMS", 0)
            gained.append(result.value - tf.maximize(f, limits, effort=0.3).value)
    assert sum(gained) > 0


@pytest.mark.parametrize("objective", ["eq4 cosine", "log det rbf", "revenue sqrt", "set cover", "subclass"])
def test_a_set_too_large_for_one_core_moves_a_window_at_a_time(objective, monkeypatch):
    monkeypatch.setattr(cores, "core_limit", lambda *_, **__: 6)
    f, plain = make(objective, "knapsack", 1, n=24)
    result = tf.maximize(f, plain.constraints, include=plain.singles()[-1])
    chosen = result.indices.tolist()
    assert plain.feasible(chosen)
    assert result.upper_bound >= result.value == pytest.approx(plain.value(chosen))
    assert result.value >= tf.fantom(f, plain.constraints, include=plain.singles()[-1]).value
