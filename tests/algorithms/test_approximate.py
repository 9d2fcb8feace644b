"""`approximate=True` on problems that are small enough to solve exactly as well."""

import numpy as np
import pytest
import scipy.sparse as sp

import torchfantom as tf
from tests.support.breadth import crossed
from tests.support.objectives import chebyshev, similarity
from torchfantom.algorithms import approximating
from torchfantom.kernels import compiled
from torchfantom.runtime.meter import OutOfTime
from torchfantom.sampling.stand_in import stand_in

N = 1500
RANDOM = np.random.default_rng(0)
LABELS, COSTS = RANDOM.integers(30, size=N), RANDOM.random(N)
X = (RANDOM.normal(size=(30, 8))[LABELS] + 0.5 * RANDOM.normal(size=(N, 8))).astype(np.float32)
OUTLIER = np.r_[X[:-1], np.full((1, 8), 1e6, np.float32)]
OBJECTIVES = {
    "facility location": lambda device: tf.FacilityLocation(X, device=device),
    "eq4 with scores": lambda device: (
        tf.FacilityLocation(X, redundancy=0.02, metric="rbf", device=device)
        + tf.Modular(3 * COSTS[::-1], device=device)
    ),
    "targets": lambda device: tf.FacilityLocation(X, targets=X[::2] + 0.3, weights=COSTS[::2], device=device),
    "known": lambda device: tf.FacilityLocation(sp.csr_array(X), known=X[:5], device=device),
    "medoids": lambda device: tf.Medoids(OUTLIER, device=device),
    "medoids by function": lambda device: tf.Medoids(X, distance=chebyshev, weights=COSTS, device=device),
}
CONSTRAINTS = {
    "size": ([tf.Cardinality(20)], lambda S: len(S) <= 20),
    "budget": ([tf.Knapsack(COSTS, 2)], lambda S: COSTS[S].sum() <= 2 + 1e-8),
    "minimums": (
        [tf.Cardinality(15, at_least=15), tf.GroupLimits(LABELS % 5, 4, at_least=2), tf.Distinct(X, 0.8)],
        lambda S: (
            len(S) == 15
            and set(np.bincount(LABELS[S] % 5)) <= {2, 3, 4}
            and np.triu(similarity(X[S], "cosine"), 1).max() < 0.8
        ),
    ),
}


def run_out(*_):
    raise OutOfTime


@pytest.fixture(autouse=True)
def small_samples(monkeypatch):
    for name, number in {"_LEAST_NEWCOMERS": 100, "_LEAST_TARGETS": 700, "_TARGETS": 30, "LEAST_PAIRS": 0}.items():
        monkeypatch.setattr(f"torchfantom.algorithms.approximating.{name}", number)


@pytest.mark.parametrize(("objective", "constraints"), crossed(OBJECTIVES, CONSTRAINTS, one_in=3))
def test_the_set_is_feasible_and_good_and_its_figures_are_true(objective, constraints, device):
    f, (limits, is_feasible) = OBJECTIVES[objective](device), CONSTRAINTS[constraints]
    options = {"include": [7], "candidates": np.arange(N) % 10 > 0}
    result, exact = tf.maximize(f, limits, approximate=True, **options), tf.maximize(f, limits, effort=0.2, **options)
    chosen = result.indices.tolist()
    assert is_feasible(chosen)
    assert (chosen[0], all(item % 10 for item in chosen), len(set(chosen))) == (7, True, len(chosen))
    assert result.value == pytest.approx(f(chosen), rel=1e-5)
    assert result.gains.tolist()[1:] == pytest.approx(
        np.diff([f(chosen[: i + 1]) for i in range(len(chosen))]), rel=1e-3, abs=0.5
    )
    assert result.upper_bound is result.guarantee is result.random_value is None
    chance = max(exact.random_value, 1.5 * exact.value) if exact.value < 0 else exact.random_value
    assert result.value - chance >= 0.9 * (exact.value - chance)


def test_a_large_set_is_compared_with_nearby_targets_only(monkeypatch):
    monkeypatch.setattr("torchfantom.algorithms.approximating._STAND_IN_WORK", 0)
    monkeypatch.setattr("torchfantom.sampling.stand_in._LEAST_CELL", 10)
    f, size = tf.FacilityLocation(X), tf.Cardinality(200)
    result, exact = tf.maximize(f, size, approximate=True), tf.maximize(f, size, effort=0.1)
    assert result.value - exact.random_value >= 0.9 * (exact.value - exact.random_value)


def test_rounds_on_all_targets_end_once_they_gain_little(monkeypatch):
    f, rounds = tf.FacilityLocation(X), []
    monkeypatch.setattr(approximating, "stand_in", lambda *arguments: rounds.append(1) or stand_in(*arguments))
    monkeypatch.setattr(approximating, "_TARGETS", N)
    monkeypatch.setattr(approximating, "_MOST_FIRST_PAIRS", 0)  # both as for a very large set
    full_rounds, with_more_effort = 2, 3
    if not compiled.runs_on(f.device):  # the weaker search in tensors takes longer to settle
        full_rounds, with_more_effort = 4, 6
        monkeypatch.setattr(approximating, "_FULL_ROUNDS", full_rounds)
    settled = tf.maximize(f, 30, approximate=True)
    assert len(rounds) < len(approximating.FIRST_SCALES) + full_rounds
    exact = tf.maximize(f, 30, effort=0.1)
    assert settled.value - exact.random_value >= 0.95 * (exact.value - exact.random_value)
    rounds.clear()
    tf.maximize(f, 30, approximate=True, effort=1.5)
    assert len(rounds) == len(approximating.FIRST_SCALES) + with_more_effort


def test_what_cannot_be_sampled_is_solved_exactly_with_its_proof():
    assert tf.maximize(tf.GraphCut(X[:50]), tf.Cardinality(3), approximate=True).upper_bound is not None


def test_the_time_limit_and_nothing_to_choose():
    f = tf.FacilityLocation(X)
    result = tf.maximize(f, tf.Cardinality(9, at_least=9), approximate=True, time_limit=0)
    assert (len(result.indices), result.reason) == (9, "stopped at the time limit")
    assert tf.maximize(f, tf.Cardinality(0), approximate=True).value == 0


@pytest.mark.parametrize("approximate", [True, False])
def test_a_short_time_limit_gives_a_good_set_from_small_samples(approximate, monkeypatch):
    """Time runs out as soon as anything but a sample's similarity is to be built, or a third round begins."""
    f, stand_ins = tf.Medoids(X), []

    def at_most_two(*arguments):
        stand_ins.append(run_out() if len(stand_ins) == 2 else stand_in(*arguments))
        return stand_ins[-1]

    exact = tf.maximize(f, 30, effort=0.1)
    monkeypatch.undo()
    monkeypatch.setattr(approximating, "PAIRS_PER_SECOND", 100)
    monkeypatch.setattr(approximating, "stand_in", at_most_two)
    monkeypatch.setattr("torchfantom.matrices.computed.Computed.prepare", run_out)
    result = tf.maximize(f, 30, approximate=approximate, time_limit=1000)
    assert result.reason == "stopped at the time limit"
    assert result.value - exact.random_value >= 0.95 * (exact.value - exact.random_value)


@pytest.mark.parametrize("constraints", CONSTRAINTS)
@pytest.mark.parametrize("objective", [tf.FacilityLocation, tf.Medoids])
def test_with_no_time_for_a_round_the_first_set_is_far_better_than_chance(objective, constraints, monkeypatch):
    f, (limits, is_feasible) = objective(X), CONSTRAINTS[constraints]
    exact = tf.maximize(f, limits, effort=0.1)
    monkeypatch.setattr(approximating, "stand_in", run_out)
    result = tf.maximize(f, limits, approximate=True, time_limit=1000)
    assert is_feasible(result.indices.tolist())
    assert result.value == pytest.approx(f(result.indices), rel=1e-5)
    assert result.value - exact.random_value >= 0.5 * (exact.value - exact.random_value)


@pytest.mark.parametrize("targets", [None, X + 0.3])
def test_where_no_target_has_weight_the_other_terms_decide(targets):
    f = tf.FacilityLocation(X, targets=targets, weights=np.zeros(N)) + tf.Modular(COSTS)
    result = tf.maximize(f, 3, approximate=True)
    assert result.value == pytest.approx(COSTS[result.indices].sum())
    assert result.value >= 0.99 * np.sort(COSTS)[-3:].sum()


def test_results_repeat():
    first, second = (tf.maximize(tf.FacilityLocation(X), tf.Cardinality(9), approximate=True) for _ in range(2))
    assert (first.indices.tolist(), first.value) == (second.indices.tolist(), second.value)


@pytest.mark.parametrize(("options", "message"), [({"approximate": "yes"}, "approximate"), ({"gap": 0.1}, "gap")])
def test_bad_arguments(options, message):
    with pytest.raises(ValueError, match=message):
        tf.maximize(tf.FacilityLocation(X), tf.Cardinality(3), **{"approximate": True} | options)


@pytest.mark.parametrize("own_targets", [True, False])
@pytest.mark.parametrize("objective", [tf.Medoids, tf.FacilityLocation])
def test_a_few_heavy_targets_are_all_served(objective, own_targets):
    weights = np.r_[np.full(6, 1e5), np.ones(N - 6)]
    f = objective(X, weights=weights, targets=None if own_targets else X + 1e-3)
    assert set(range(6)) <= set(tf.maximize(f, 8, approximate=True).indices.tolist())


@pytest.mark.parametrize("fee", [30.0, 1e7])
@pytest.mark.parametrize("limits", [(), 400])
def test_fees_may_leave_far_fewer_sites_than_the_limits_allow(fee, limits):
    f = tf.Medoids(X[:, :2]) + tf.Modular(np.full(N, -fee))
    result = tf.maximize(f, limits, approximate=True)
    assert result.value >= 1.02 * tf.greedy(f, limits).value
    assert len(result.indices) >= 1
