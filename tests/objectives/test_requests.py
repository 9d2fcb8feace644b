"""What is particular to medoids, narrowed coverage, sets of concepts, and the printed and plain forms of a result."""

import json
import pickle

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.spatial.distance import cdist

import torchfantom as tf
from tests.support.objectives import similarity

X = np.random.default_rng(0).random((60, 4))
Y = np.arange(60) % 3


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize("distance", ["euclidean", "sqeuclidean", "manhattan", "precomputed"])
@pytest.mark.parametrize("k", [1, 4])
def test_a_far_outlier_takes_one_medoid_and_changes_nothing_else(k, distance, dtype, device):
    def solve(x, k):
        data = cdist(x, x).astype(dtype) if distance == "precomputed" else x.astype(dtype)
        return tf.maximize(tf.Medoids(data, distance=distance, device=device), tf.Cardinality(k))

    near, far = solve(X, k), solve(np.r_[X, [[1e5 if distance == "sqeuclidean" else 1e10, 0, 0, 0]]], k + 1)
    assert sorted(far.indices.tolist()) == [*sorted(near.indices.tolist()), 60]
    assert far.value == pytest.approx(near.value, rel=1e-6)
    assert far.value <= far.upper_bound <= 0.95 * far.value


@pytest.mark.parametrize("distance", ["euclidean", "cosine"])
@pytest.mark.parametrize("memory_budget", [None, 4000])
def test_a_copy_of_a_medoid_gains_nothing(distance, memory_budget):
    x = 1e6 * (distance == "euclidean") + np.random.default_rng(0).normal(size=(7, 50))[np.arange(40) % 7]
    result = tf.greedy(tf.Medoids(x, distance=distance, memory_budget=memory_budget), tf.Cardinality(20))
    assert (len(result.indices), result.value) == (7, 0)


def test_medoids_print_as_a_cost_with_its_floor():
    exact = tf.maximize(tf.Medoids([[0, 1, 9], [1, 0, 8], [9, 8, 0]], distance="precomputed"), tf.Cardinality(1))
    assert repr(exact).startswith("Selection(1 item, cost=9, optimal, where a random set costs ")
    result = pickle.loads(pickle.dumps(tf.maximize(2 * tf.Medoids(X), tf.Cardinality(3))))
    floor = float(repr(result).split("no set costs less than ")[1].split(",")[0])
    assert 0.999 * -result.upper_bound < floor <= -result.upper_bound
    assert isinstance(result, tf.Selection)


def test_medoids_assign_by_the_full_distance_and_survive_pickling(device):
    chosen = [40, 3, 17]
    for f in (tf.Medoids(X, device=device), tf.Medoids(X, neighbors=2, device=device)):
        assert f.assign(chosen).tolist() == np.array(chosen)[cdist(X[chosen], X).argmin(0)].tolist()
        assert pickle.loads(pickle.dumps(f))(chosen) == f(chosen)


def test_the_warning_about_distances_names_medoids():
    with pytest.warns(UserWarning, match="Medoids"):
        tf.FacilityLocation(cdist(X, X), metric="precomputed")


@pytest.mark.parametrize("memory_budget", [None, 1_000_000])
def test_within_groups_it_is_each_groups_own_problem(memory_budget, device):
    random = np.random.default_rng(0)
    x, y, w = random.normal(size=(1500, 8)), random.choice(list("aaaabbbcd"), 1500), random.random(1500)
    f = tf.FacilityLocation(x, groups=y, weights=w, memory_budget=memory_budget, device=device)
    together = tf.greedy(f, tf.GroupLimits(y, 30))
    for label in "abcd":
        members = np.flatnonzero(y == label)
        own = tf.FacilityLocation(x[members], weights=w[members], device=device)
        chosen = tf.greedy(own, tf.Cardinality(30)).indices.tolist()
        assert [item for item in together.indices.tolist() if y[item] == label] == members[chosen].tolist()
        assert f.assign(together.indices).cpu()[members].tolist() == members[own.assign(chosen).tolist()].tolist()
    best = tf.maximize(f, tf.GroupLimits(y, 30), effort=0.3)
    assert together.value < best.value <= best.upper_bound < 1.02 * best.value


def test_a_known_row_is_not_chosen_again():
    x = np.random.default_rng(0).normal(size=(300, 40)).astype(np.float32)
    assert tf.greedy(tf.FacilityLocation(x, known=x[3:]), tf.Cardinality(9)).indices.sort()[0].tolist() == [0, 1, 2]
    assert tf.FacilityLocation(x, known=[])([1, 2]) == tf.FacilityLocation(x)([1, 2])


@pytest.mark.parametrize("metric", ["rbf", "euclidean", "dot"])
def test_query_and_known_are_compared_as_the_data_is(metric):
    s = similarity(X, metric)
    expected = np.maximum(np.minimum(s[[20, 30]].max(0), s[:5].max(0)) - s[5:7].max(0), 0).sum()
    assert tf.FacilityLocation(X, metric=metric, query=X[:5], known=X[5:7])([20, 30]) == pytest.approx(expected)


def test_set_cover_takes_sets():
    sets = [{0, 3}, frozenset({3, 1}), set()]
    assert [tf.SetCover(sets, weights=weights)([0, 1]) for weights in (None, [1, 2, 4, 8], {3: 0.5})] == [3, 11, 2.5]


def test_a_selection_as_plain_values(device):
    result = tf.maximize(tf.Modular([3.0, 1.0, 2.0], device=device), tf.Cardinality(2))
    plain = json.loads(json.dumps(result.to_dict(), allow_nan=False))
    assert (plain["indices"], plain["gains"], plain["value"], plain["reason"]) == ([0, 2], [3, 2], 5, None)
    assert {type(value) for value in result.to_dict().values()} <= {list, float, int, type(None)}


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: tf.Medoids([[0, -1], [1, 0]], distance="precomputed"), "data has negative distances"),
        (lambda: tf.Medoids([[0, np.nan], [1, 0]], distance="precomputed"), "data has 1 NaN"),
        (lambda: tf.Medoids(sp.eye_array(3), distance="precomputed"), "data is sparse"),
        (lambda: tf.Medoids(X, distance="precomputed", targets=X), "targets has no meaning"),
        (lambda: tf.Medoids(X, distance="cityblock"), "'manhattan'"),
        (lambda: tf.Medoids(X, distance=lambda a, b: -(a @ b.T)), "distance has negative"),
        (lambda: tf.Medoids(X, distance=lambda a, b: np.nan * (a @ b.T)), "distance has .* NaN"),
        (lambda: tf.Medoids(X, distance=lambda a, b: a), "distance returned shape"),
        (lambda: tf.FacilityLocation(X, groups=Y[1:]), "groups has length 59"),
        (lambda: tf.FacilityLocation(X, groups=[None, *Y[1:]]), "0 labels for item 0"),
        (lambda: tf.FacilityLocation(X, groups=Y, targets=X), "targets would have none"),
        (lambda: tf.FacilityLocation(X, query=X[:, :3]), "query has 3 features"),
        (lambda: tf.FacilityLocation(X, query=[]), "query has no rows"),
        (lambda: tf.FacilityLocation(X, known=X[0]), "known has shape"),
        (lambda: tf.SetCover([{1}, [2]]), r"membership\[1\]"),
        (lambda: tf.SetCover([{"a"}], weights=[1.0]), "concept 'a'"),
    ],
)
def test_bad_input(build, message):
    with pytest.raises(ValueError, match=message):
        build()
