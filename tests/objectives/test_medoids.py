"""Sites that must be opened, pairs that are unreachable, and costs that are understated."""

import pickle
import warnings

import numpy as np
import pytest
import torch
from scipy.spatial.distance import cdist

import torchfantom as tf
from tests.algorithms.test_contract import SOLVERS
from tests.support.breadth import SEARCH_SLACK
from torchfantom import batch

POINTS = np.random.default_rng(1).random((150, 2))
DISTANCES = cdist(POINTS, POINTS)
SITES = tf.Medoids([[1.0, 2, 9], [9, 2, 1], [5, 5, 5]], distance="precomputed", device="cpu")
FEES = [-120.0, -100, -110]
OPENING = tf.Modular(FEES, device="cpu")


@pytest.mark.parametrize("solver", SOLVERS)
def test_a_site_is_opened_however_dear_it_is(solver, route):
    f = 2 * SITES + OPENING
    assert SOLVERS[solver](f, ()).indices.tolist() == [1]
    assert SOLVERS[solver](f, tf.Knapsack([1, 9, 9], 2)).indices.tolist() == [0]
    assert SOLVERS[solver](f, 2, candidates=[2]).value == -140


@pytest.mark.filterwarnings("ignore:neighbors")
def test_the_bound_and_batches_open_a_site_too():
    assert tf.maximize(SITES + OPENING).upper_bound == -112
    assert batch.greedy(SITES, scores=[FEES, FEES[::-1]]).indices.tolist() == [[1], [1]]
    assert len(tf.greedy(tf.Medoids(np.ones((5, 2)), neighbors=2), 3).indices) == 1


@pytest.mark.parametrize("f", [SITES, SITES + OPENING])
def test_where_no_site_fits_the_result_says_so(f):
    expected = "Selection(0 items, no candidate fits the constraints, so no target is served)"
    assert repr(tf.maximize(f, tf.Knapsack([5, 5, 5], 4))) == expected


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(("far", "dtype"), [(np.inf, "f4"), (1e20, "f8"), (np.finfo("f4").max, "f4"), (1.7e308, "f8")])
def test_unreachable_pairs_cost_the_others_no_precision(far, dtype):
    best = tf.maximize(tf.Medoids(DISTANCES, distance="precomputed"), 8)
    f = tf.Medoids(np.where(DISTANCES > 0.4, far, DISTANCES).astype(dtype), distance="precomputed")
    result = tf.maximize(pickle.loads(pickle.dumps(f)), 8)
    assert -result.value == pytest.approx(DISTANCES[result.indices.tolist()].min(0).sum(), rel=1e-6)
    assert (result.value, result.upper_bound) == pytest.approx((best.value, best.value), rel=5e-3 * SEARCH_SLACK)
    with pytest.warns(UserWarning, match=r"\d+ of 150 targets are unreachable"):
        tf.greedy(f, 1)


@pytest.mark.parametrize("memory_budget", [None, 100_000])
def test_a_function_may_call_pairs_unreachable_but_not_nan(memory_budget):
    def roads(rows, targets, far=torch.inf):
        return torch.cdist(rows, targets).where(torch.cdist(rows, targets) < 0.4, far)

    result = tf.maximize(tf.Medoids(POINTS, distance=roads, memory_budget=memory_budget), 8)
    assert -result.value == pytest.approx(DISTANCES[result.indices.tolist()].min(0).sum(), rel=1e-6)
    with pytest.raises(ValueError, match="NaN"):
        tf.Medoids(POINTS, distance=lambda rows, targets: roads(rows, targets, torch.nan))


def test_huge_real_distances_stay_as_they_are():
    f = tf.Medoids(1e30 * DISTANCES, distance="precomputed")
    assert f([3]) == pytest.approx(-1e30 * DISTANCES[3].sum())


@pytest.mark.parametrize("solver", [tf.greedy, tf.maximize])
def test_too_few_neighbours_warn_with_the_number_of_targets_left_out(solver):
    with pytest.warns(UserWarning, match="neighbors=10 leaves") as caught:
        chosen = solver(tf.Medoids(POINTS, neighbors=10), 4).indices.tolist()
    missed = (~np.isin(DISTANCES.argsort(1)[:, :10], chosen).any(1)).sum()
    assert f"leaves {missed} of 150 targets" in str(caught[0].message)
    with pytest.warns(UserWarning, match="neighbors=10 leaves"):
        solver(tf.FacilityLocation(POINTS, metric="rbf", neighbors=10), 4)
    with warnings.catch_warnings(action="error"):
        solver(tf.Medoids(POINTS, neighbors=100), 10)
        solver(tf.FacilityLocation(POINTS, metric="rbf", neighbors=30), 10)


@pytest.mark.parametrize("memory_budget", [None, 100], ids=["stored", "on demand"])
def test_a_function_of_float32_points_keeps_its_own_digits(memory_budget):
    def distance(rows, targets):
        return (rows.double() - targets.double().T).abs() / 3

    points = np.float32([[0], [1], [3], [7]])
    result = tf.maximize(tf.Medoids(points, distance=distance, memory_budget=memory_budget), 1)
    assert result.value == pytest.approx(-3, rel=1e-14)
    assert result.upper_bound >= -3
