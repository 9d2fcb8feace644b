"""Distances for similarities and the cosine of coordinates draw a warning. Their look-alikes draw none."""

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.spatial.distance import cdist
from sklearn.datasets import load_digits
from sklearn.neighbors import kneighbors_graph

import torchfantom as tf

RANDOM = np.random.default_rng(0)
POINTS = {
    "plane": RANDOM.random((300, 2)),
    "few": RANDOM.random((20, 3)),
    "gaussian": RANDOM.normal(size=(200, 64)),
    "digits": load_digits().data[:400],
}


def hollow(square):
    return square * (1 - np.eye(len(square)))


def graph(weights):
    return np.triu(weights, 1) + np.triu(weights, 1).T


def rbf(distances):
    return np.exp(-((distances / np.median(distances)) ** 2) / 2)


@pytest.mark.parametrize("form", [np.float32, sp.csr_array])
@pytest.mark.parametrize("distance", ["euclidean", "sqeuclidean", "cityblock", "cosine"])
@pytest.mark.parametrize("points", POINTS)
def test_distances_warn(points, distance, form):
    with pytest.warns(UserWarning, match=r"distances.*Medoids"):
        tf.FacilityLocation(form(cdist(POINTS[points], POINTS[points], distance)), metric="precomputed")


@pytest.mark.parametrize("objective", [tf.FacilityLocation, tf.GraphCut, tf.SaturatedCoverage])
def test_every_objective_warns_even_of_three_items(objective):
    with pytest.warns(UserWarning, match="distances"):
        objective([[0, 1, 9], [1, 0, 8], [9, 8, 0]], metric="precomputed")


@pytest.mark.parametrize("points", ["plane", "digits"])
def test_distances_to_the_nearest_neighbours_warn(points):
    with pytest.warns(UserWarning, match="distances"):
        tf.FacilityLocation(kneighbors_graph(POINTS[points], 10, mode="distance"), metric="precomputed")


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("form", [np.float32, sp.csr_array])
@pytest.mark.parametrize("points", POINTS)
def test_similarities_are_quiet_even_without_their_diagonal(points, form):
    x = POINTS[points]
    distances, nearest = cdist(x, x), kneighbors_graph(x, 10).toarray()
    cosine = np.maximum(1 - cdist(x, x, "cosine"), 0)
    for square in (rbf(distances), 1 / (1 + distances), distances.max() - distances, cosine, (1 + cosine) / 2):
        for kept in (square, hollow(square), square * nearest):
            assert tf.FacilityLocation(form(kept), metric="precomputed").n == len(x)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("form", [np.float32, sp.csr_array])
@pytest.mark.parametrize("n", [10, 30, 200])
def test_graphs_are_quiet(n, form):
    random, sides = np.random.default_rng(n), np.arange(n) % 5
    weights = random.random((n, n))
    complete = [np.ones((n, n)), weights, 1 + weights, random.integers(1, 11, (n, n)), sides[:, None] != sides]
    for square in (*complete, weights < 0.9, weights * (random.random((n, n)) < 0.1)):
        assert tf.GraphCut(form(graph(square * 1.0)), metric="precomputed").n == n


@pytest.mark.parametrize(
    "data",
    [
        [[10], [11], [50], [90]],
        sp.csr_array(RANDOM.random((30, 1))),
        POINTS["plane"],
        POINTS["few"] * 1000,
        POINTS["plane"][:5] + np.array([48, 2]),
        np.c_[1.7e9 + 60 * np.arange(200), POINTS["gaussian"][:, :5]],
    ],
    ids=["one column", "a sparse one", "a square", "space", "degrees", "beside a time stamp"],
)
@pytest.mark.parametrize("objective", [tf.FacilityLocation, tf.GraphCut, tf.SaturatedCoverage, tf.LogDeterminant])
def test_the_cosine_of_coordinates_warns(objective, data):
    with pytest.warns(UserWarning, match="metric='euclidean' or 'rbf'"):
        objective(data)


@pytest.mark.filterwarnings("error")
def test_the_cosine_of_embeddings_and_directions_is_quiet():
    angles = RANDOM.random(100) * 6
    circle = np.c_[np.cos(angles), np.sin(angles)]
    for data in (POINTS["gaussian"], POINTS["digits"], RANDOM.random((99, 500)), circle, np.eye(2), np.ones((9, 5))):
        assert tf.FacilityLocation(data).n == len(data)


@pytest.mark.parametrize("half", [np.triu, np.tril])
@pytest.mark.parametrize("points", POINTS)
def test_half_a_matrix_of_distances_warns(points, half):
    with pytest.warns(UserWarning, match="triangular"):
        tf.Medoids(half(cdist(POINTS[points], POINTS[points])), distance="precomputed")


@pytest.mark.parametrize("points", POINTS)
def test_similarities_passed_as_distances_warn(points):
    x = POINTS[points]
    distances = cdist(x, x)
    for square in (rbf(distances), hollow(rbf(distances)), distances.max() - distances, np.abs(x) @ np.abs(x).T):
        with pytest.warns(UserWarning, match="similarities"):
            tf.Medoids(square, distance="precomputed")


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("points", POINTS)
def test_distances_and_tables_of_costs_are_quiet(points):
    x = POINTS[points]
    distances, costs = cdist(x, x), RANDOM.random((len(x), len(x)))
    no_self_service = distances + 999 * np.eye(len(x))
    for square in (distances, distances**2, cdist(x, x[::-1]), no_self_service, costs, graph(costs), 0 * costs):
        assert tf.Medoids(square, distance="precomputed").n == len(x)
