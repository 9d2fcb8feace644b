"""The bound by itself, around poor sets, where a good answer cannot hide a fault."""

import numpy as np
import pytest

import torchfantom as tf
from tests.support.breadth import crossed
from tests.support.objectives import OBJECTIVES, similarity
from tests.support.problems import Plain, cardinality, make
from torchfantom.algorithms.posing import pose
from torchfantom.bounds.certificate import Certificate
from torchfantom.engine.loop import grown
from torchfantom.engine.runs import Runs


def certify(f, plain, include=None):
    pool = pose(f, plain.constraints, include=include).open()
    poor = grown(pool.only(np.arange(len(pool.items)) % 3 == 0), Runs.of())[0]
    certificate = Certificate(pool, poor.items, 1e9)
    for _ in range(2):
        certificate.tighten(f(poor.items), 1e8, 1.0, 0.0, lambda: False)
    return pool, certificate


@pytest.mark.parametrize(
    ("objective", "include", "dtype"), crossed(OBJECTIVES, [[], [2]], [np.float32, np.float64], one_in=4)
)
def test_every_cut_lies_above_the_objective(objective, include, dtype, device):
    f, plain = make(objective, "none", 7, n=8, dtype=dtype, device=device)
    pool, certificate = certify(f, plain, include)
    masks = np.arange(2 ** len(pool.items))[:, None] >> np.arange(len(pool.items)) & 1
    values = np.array([plain.value([*include, *pool.items[mask == 1]]) for mask in masks])
    cuts = certificate.cuts()
    assert (sum((offsets + masks @ slopes.T).min(1) for offsets, slopes in cuts) >= values - 1e-12).all()
    assert certificate.bound >= values.max() - 1e-12


@pytest.mark.filterwarnings("ignore:data has rows")
@pytest.mark.parametrize("metric", ["cosine", "dot", "rbf", "euclidean"])
@pytest.mark.parametrize(("scale", "shift"), [(1e-6, 0), (1e6, 0), (1, 1e4), (1e-3, 1)])
def test_the_bound_survives_badly_scaled_float32(metric, scale, shift):
    random = np.random.default_rng(0)
    x = (scale * random.normal(size=(9, 40)) + shift).astype(np.float32)
    s = similarity(x, metric)
    for f, formula in [
        (tf.FacilityLocation(x, metric=metric), lambda S: s[S].max(0, initial=0).sum()),
        (tf.GraphCut(x, metric=metric, redundancy=0.0), lambda S: s[S].sum()),
        (tf.GraphCut(x, metric=metric), lambda S: s[S].sum() - s[np.ix_(S, S)].sum()),
    ]:
        plain = Plain(9, formula)
        cardinality(plain, random)
        assert tf.maximize(f, plain.constraints).upper_bound >= plain.optimum()


@pytest.mark.parametrize("seed", range(10))
def test_the_integer_bound_on_a_knapsack_equals_dynamic_programming(seed):
    random = np.random.default_rng(seed)
    costs = random.integers(20, 60, 400)
    scores, best = costs + 30 * random.random(400), np.zeros(201)
    for cost, score in zip(costs, scores, strict=True):
        best[cost:] = np.maximum(best[cost:], best[:-cost] + score)
    result = tf.maximize(tf.Modular(scores), tf.Knapsack(costs, 200))
    assert best[-1] <= result.upper_bound <= 1.002 * best[-1]
    assert result.value == pytest.approx(best[-1], rel=1e-4)


@pytest.mark.filterwarnings("ignore:neighbors")
@pytest.mark.parametrize("neighbors", [None, 3])
def test_the_floor_of_included_medoids_allows_for_the_rounding_of_their_distances(neighbors):
    for seed in range(10):
        x = np.random.default_rng(seed).normal(size=(4, 3)).astype(np.float32)
        cost = np.linalg.norm(x.astype(float) - x[2], axis=1).sum()
        result = tf.maximize(tf.Medoids(x, neighbors=neighbors), 1, include=[2])
        assert -cost <= result.upper_bound == pytest.approx(-cost, rel=1e-5)


def test_a_set_that_fits_only_within_the_tolerance_is_under_the_bound():
    result = tf.maximize(tf.Modular([1.0, 1.0, 1.0, 2.5]), tf.Knapsack([0.1, 0.1, 0.1, 0.3], 0.3))
    assert result.upper_bound >= result.value == 3


def test_the_bound_holds_when_highs_gives_up(monkeypatch):
    monkeypatch.setattr("torchfantom.runtime.highs.Highs.relax", lambda *_: None)
    f, plain = make("eq4 cosine+", "groups and two knapsacks", 0)
    assert tf.maximize(f, plain.constraints).upper_bound >= plain.optimum()


@pytest.mark.parametrize("objective", OBJECTIVES)
def test_the_bound_allows_for_rounding_when_nothing_can_be_added(objective):
    f, plain = make(objective, "none", 0, dtype=np.float32)
    result = tf.maximize(f, tf.Cardinality(3), include=[1, 4, 7])
    assert plain.value([1, 4, 7]) - 1e-12 <= result.upper_bound == pytest.approx(result.value, rel=1e-3, abs=1e-3)


@pytest.mark.parametrize("seed", range(32, 36))
def test_a_large_knapsack_whose_densest_items_just_miss_is_never_bounded_below_its_optimum(seed):
    random = np.random.default_rng(seed)
    costs = random.integers(10**5, 10**6, 1000)
    scores = np.maximum(costs // 1000 + random.integers(-100, 101, 1000), 1)
    densest = np.argsort(costs / scores)[:50]
    budget = int(costs[densest].sum()) - 1
    cheapest = np.r_[0, np.full(scores[densest].sum(), np.inf)]  # of the sets with each score
    for cost, score in zip(costs, scores, strict=True):
        cheapest[score:] = np.minimum(cheapest[score:], cheapest[:-score] + cost)
    optimum = np.flatnonzero(cheapest <= budget).max()
    result = tf.maximize(tf.Modular(scores), tf.Knapsack(costs, budget))
    assert result.value <= optimum <= result.upper_bound <= 1.002 * optimum


@pytest.mark.parametrize("distance", ["euclidean", "sqeuclidean", "manhattan"])
def test_a_far_outlier_in_float32_leaves_the_floor_of_medoids_tight(distance):
    towns = np.repeat(10.0 * np.arange(4), 40)[:, None] + np.random.default_rng(0).normal(size=(160, 2))
    result = tf.maximize(tf.Medoids(np.vstack([towns, [[0, 1e5]]], dtype="f4"), distance=distance), 5)
    assert result.value <= result.upper_bound <= 0.95 * result.value
