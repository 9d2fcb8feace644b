"""An int as the size, minimums that are not strict, and `Distinct` by distance."""

import pickle

import numpy as np
import pytest
import scipy.sparse as sp
import torch
from scipy.spatial.distance import cdist, euclidean, pdist

import torchfantom as tf

SCORES, LABELS = [5.0, 4, 3, -1, -2, -3], list("aaabbc")
SOLVERS = [tf.greedy, tf.density_greedy, tf.stochastic_greedy, tf.fantom, tf.maximize]
SITES = np.random.default_rng(0).random((120, 3)) * 5000 + [500_000, 5_400_000, 0]


def chosen(result):
    return sorted(result.indices.tolist())


@pytest.mark.parametrize("size", [2, np.int32(2), torch.tensor(2), [3, 2], (2, tf.Knapsack(np.ones(6), 9))])
def test_an_int_is_the_size(size):
    assert chosen(tf.maximize(tf.Modular(SCORES), size)) == [0, 1]
    assert tf.batch.greedy(tf.Modular(SCORES), size, items=[[2, 1, 0]]).indices.tolist() == [[0, 1]]


@pytest.mark.parametrize("size", [True, 2.0, "2", np.array([1, 2]), -1])
def test_nothing_else_is(size):
    with pytest.raises((TypeError, ValueError), match="constraints"):
        tf.greedy(tf.Modular(SCORES), size)


@pytest.mark.parametrize("solver", SOLVERS)
def test_a_minimum_that_is_not_strict_falls_to_what_there_is(solver):
    f = tf.Modular(SCORES)
    by_group = pickle.loads(pickle.dumps(tf.GroupLimits(LABELS, 2, at_least=2, strict=False)))
    assert chosen(solver(f, by_group))[2:] == [3, 4, 5]
    assert chosen(solver(f, by_group, candidates=[0, 3], include=[4])) == [0, 3, 4]
    assert chosen(solver(f, tf.Cardinality(9, at_least=9, strict=False), candidates=[0, 3], include=[5])) == [0, 3, 5]
    assert chosen(solver(f, tf.Cardinality(9, at_least=9, strict=False), candidates=[])) == []
    with pytest.warns(UserWarning, match="'z'"):
        named = tf.GroupLimits(LABELS, None, at_least={"c": 4, "z": 1}, strict=False)
    assert chosen(solver(f, named)) == [0, 1, 2, 5]


def test_it_gives_way_to_no_other_limit():
    with pytest.raises(ValueError, match="at_least cannot be met"):
        tf.greedy(tf.Modular(SCORES), [4, tf.GroupLimits(LABELS, None, at_least=2, strict=False)])
    with pytest.raises(ValueError, match="at_least of Cardinality is 7"):
        tf.greedy(tf.Modular(SCORES), [tf.Cardinality(9, at_least=9, strict=False), tf.Cardinality(7, at_least=7)])


@pytest.mark.parametrize("solver", [tf.batch.greedy, tf.batch.fantom, tf.batch.maximize])
def test_in_a_batch_it_falls_for_each_problem(solver, route):
    limits = [tf.Cardinality(4, at_least=3, strict=False), tf.GroupLimits(LABELS, None, at_least=1, strict=False)]
    results = solver(tf.Modular(SCORES), limits, items=[[0, 1, 2, 3, 4, 5], [4, 5], [0, 3, 4], []])
    assert [chosen(results[row]) for row in range(4)] == [[0, 1, 3, 5], [4, 5], [0, 3, 4], []]


DISTANCES = {"euclidean": 1200, "sqeuclidean": 1200**2, "manhattan": 1800, "cosine": 1e-8, torch.cdist: 1200}


@pytest.mark.parametrize(("distance", "threshold"), DISTANCES.items())
def test_chosen_items_are_further_apart_than_the_threshold(distance, threshold, route):
    name = {"manhattan": "cityblock", torch.cdist: "euclidean"}.get(distance, distance)
    distances, expected = cdist(SITES, SITES, name), []
    for site in range(120):
        expected += [site] * bool((distances[site, expected] > threshold).all())
    f = tf.Modular(np.arange(120.0, 0, -1))
    forms = [
        tf.Distinct(distances, threshold, distance="precomputed"),
        tf.Distinct(SITES, threshold, distance=distance),
    ]
    for apart in [*forms, pickle.loads(pickle.dumps(tf.Distinct(sp.csr_array(SITES), threshold, distance=distance)))]:
        assert tf.greedy(f, apart).indices.tolist() == expected
    assert tf.batch.greedy(f, forms[1], items=[range(120), range(120)]).indices[1].tolist() == expected
    assert pdist(SITES[chosen(tf.maximize(f, forms[1], effort=0.02))], name).min() > threshold


@pytest.mark.parametrize(("threshold", "expected"), [(0, [0, 2, 3]), (0.25, [0, 3]), (0.2499, [0, 2, 3])])
def test_a_distance_of_exactly_the_threshold_is_too_near(threshold, expected):
    points = np.array([[1e6], [1e6], [1e6 + 0.25], [-1e6]], np.float32)
    apart = tf.Distinct(points, threshold, distance="euclidean")
    assert chosen(tf.greedy(tf.Modular(np.ones(4)), apart)) == expected


def test_a_metric_is_not_mistaken_for_a_distance():
    with pytest.warns(UserWarning, match="distance='euclidean'"):
        tf.Distinct(SITES, 500, metric="euclidean")
    with pytest.raises(ValueError, match="no meaning beside distance"):
        tf.Distinct(SITES, 500, metric="rbf", distance="euclidean")


def test_distinct_does_not_ask_a_function_for_all_pairs():
    pairs = []

    def distance(rows, targets):
        pairs.append(len(rows) * len(targets))
        return torch.cdist(rows, targets)

    apart = tf.Distinct(np.arange(1000.0)[:, None], 1.5, distance=distance)
    assert tf.greedy(tf.Modular(1000.0 - np.arange(1000)), [apart, 3]).indices.tolist() == [0, 2, 4]
    assert sum(pairs) < 1000**2 / 4
    with pytest.raises(ValueError, match="negative distances"):
        tf.Distinct(SITES, 1, distance=lambda rows, targets: -torch.cdist(rows, targets))


@pytest.mark.parametrize("solver", SOLVERS)
def test_a_nan_that_a_distance_function_returns_late_is_refused(solver):
    def distance(rows, others):
        return torch.cdist(rows, others).masked_fill((rows == 1) & (others.T == 2), torch.nan)

    apart = tf.Distinct(np.arange(6.0)[:, None], 0.5, distance=distance)
    with pytest.raises(ValueError, match=r"The result of distance has \d+ NaN"):
        solver(tf.Modular(SCORES), apart)


def test_a_distance_function_for_single_rows_is_told_how_it_is_called():
    scipys_error = TypeError if torch.cuda.is_available() else ValueError  # it cannot even read a GPU's tensors
    with pytest.raises(scipys_error, match="distance is called with two tensors"):
        tf.Distinct(SITES, 1, distance=euclidean)
