"""Bounds under conflicts and minimums, against SciPy's linear and integer programs."""

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.optimize import LinearConstraint, linprog, milp

import torchfantom as tf
from tests.support.breadth import SEARCH_SLACK
from torchfantom.algorithms.posing import pose
from torchfantom.bounds.certificate import Certificate
from torchfantom.kernels.cliques import grown_cliques
from torchfantom.runtime.threads import own_threads


@own_threads
def bound(f, constraints, value):
    """With no help from a search or from branching."""
    pool = pose(f, constraints).open()
    certificate = Certificate(pool, pool.random_set(5, np.random.default_rng(0)), 1e9)
    for _ in range(2):
        certificate.tighten(value, 4e8, 1.0, 0.0, lambda: False)
    return certificate.bound


def pairs_of(graph):
    edges = np.argwhere(np.triu(graph, 1))
    return sp.csr_array((np.ones(edges.size), (edges.ravel(), np.arange(edges.size) // 2)), (len(graph), len(edges)))


def test_grown_cliques_are_cliques_that_nothing_extends():
    random = np.random.default_rng(0)
    graph = np.triu(random.random((40, 40)) < 0.5, 1)
    graph |= graph.T
    seeds = np.arange(0, 40, 3)
    for seed, clique in zip(seeds, grown_cliques(graph, seeds, random.permutation(40)).toarray(), strict=True):
        assert (clique[seed], set(clique)) == (1, {0, 1})
        assert ((graph @ clique == clique.sum() - 1) | (clique == 0)).all()
        assert (graph @ clique < clique.sum()).all()


@pytest.mark.parametrize("form", ["Distinct", "pairs"])
def test_items_kept_apart_on_a_line_are_bounded_by_their_optimum(form):
    random = np.random.default_rng(0)
    places, scores = 30 * random.random(300), random.random(300)
    best = np.zeros(300)  # of the sets that end with each item
    for item in places.argsort():
        best[item] = scores[item] + best[places < places[item] - 1].max(initial=0)
    near = np.abs(places[:, None] - places) <= 1
    rule = (
        tf.GroupLimits(pairs_of(near), 1) if form == "pairs" else tf.Distinct(places[:, None], 1, distance="manhattan")
    )
    assert best.max() <= bound(tf.Modular(scores), rule, best.max()) <= 1.005 * best.max()


@pytest.mark.parametrize("seed", range(4))
def test_cliques_beside_a_budget_and_minimums_never_exclude_the_optimum(seed):
    random = np.random.default_rng(seed)
    member, scores, costs = pairs_of(random.random((30, 30)) < 0.4), random.normal(1, 1, 30), random.random(30)
    groups = np.eye(2)[np.arange(30) % 2]
    matrix = np.vstack([member.T.toarray(), costs / 2, -groups.T])
    room = np.r_[np.ones(len(matrix) - 2), -1, -1]
    optimum = -milp(-scores, constraints=LinearConstraint(matrix, ub=room), integrality=1, bounds=(0, 1)).fun
    by_pairs = -linprog(-scores, matrix, room, bounds=(0, 1)).fun
    limits = [tf.GroupLimits(member, 1), tf.Knapsack(costs, 2), tf.GroupLimits(groups, None, at_least=1)]
    assert optimum - 1e-9 <= bound(tf.Modular(scores), limits, optimum) < by_pairs
    assert tf.maximize(tf.Modular(scores), limits).upper_bound >= optimum - 1e-9


def test_cliques_serve_a_concave_objective_too():
    """One of each ten items may be chosen, and all are alike."""
    blocks = np.arange(100) // 10
    f, optimum = tf.FeatureBased(np.ones((100, 3))), 3 * np.sqrt(10)
    assert optimum <= bound(f, tf.GroupLimits(pairs_of(blocks[:, None] == blocks), 1), optimum) <= 1.03 * optimum


def test_a_dense_covering_problem_is_bounded_by_its_linear_program():
    random = np.random.default_rng(0)
    cover, costs = sp.csr_array(random.random((2500, 400)) < 0.08), 1 + 99 * random.random(2500)
    relaxed = -linprog(costs, -cover.T.astype(float), -np.ones(400), bounds=(0, 1)).fun
    assert relaxed <= bound(tf.Modular(-costs), tf.GroupLimits(cover, None, at_least=1), 2 * relaxed) <= 0.99 * relaxed


def test_an_assignment_whose_cheap_items_are_heavy_is_bounded_by_its_linear_program():
    random = np.random.default_rng(0)
    agent, job = np.divmod(np.arange(6000), 400)
    loads = 1 - 10 * np.log(random.random(6000))
    prices, usage = 1000 / loads + random.random(6000), loads * (agent == np.arange(15)[:, None])
    jobs = sp.csr_array((np.ones(6000), (job, np.arange(6000))))
    relaxed = -linprog(prices, usage, np.full(15, 250), jobs, np.ones(400), bounds=(0, 1)).fun
    limits = [tf.GroupLimits(job, 1, at_least=1), *(tf.Knapsack(row, 250) for row in usage)]
    assert relaxed <= bound(tf.Modular(-prices), limits, 2 * relaxed) <= 0.999 * relaxed


def test_a_cover_that_is_nearly_complete_is_bounded_below_the_total_of_its_weights(monkeypatch):
    """The first cut is then the constant one, which says nothing about the items to look at."""
    monkeypatch.setattr("torchfantom.bounds.descent._STEP_WORK", 0)
    points = np.sort(np.random.default_rng(0).random(1500))
    f = tf.SetCover(sp.csr_array(np.abs(points[:, None] - points) < 0.01))
    result = tf.maximize(f, 40)
    assert result.value <= result.upper_bound <= (1 + 0.02 * SEARCH_SLACK) * result.value < 1500
