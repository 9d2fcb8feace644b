"""How long `maximize` goes on, and what it says about the result."""

import itertools
import math

import numpy as np
import pytest
import scipy.sparse as sp

import torchfantom as tf
from tests.support.problems import make
from torchfantom.algorithms import fantom
from torchfantom.runtime.meter import Meter


def max_cut(n, seed=0):
    edges = sp.triu(sp.random_array((n, n), density=8 / n, rng=seed) > 0, 1).astype(float)
    return tf.GraphCut(edges + edges.T, metric="precomputed"), edges


def test_more_effort_buys_a_better_set_and_a_tighter_bound_and_repeats():
    f = tf.FacilityLocation(np.random.default_rng(0).random((400, 2)), metric="euclidean")
    little, usual, much, again = (tf.maximize(f, tf.Cardinality(50), effort=e, gap=0) for e in (0, 1, 2, 2))
    assert little.value < usual.value <= much.value <= much.upper_bound <= usual.upper_bound < little.upper_bound
    assert (much.indices.tolist(), much.upper_bound) == (again.indices.tolist(), again.upper_bound)


def test_a_wide_gap_ends_the_work_early_even_at_endless_effort():
    f, _ = max_cut(200)
    early, usual = tf.maximize(f, effort=math.inf, gap=0.25), tf.maximize(f)
    assert early.upper_bound - early.value <= 0.25 * early.value
    assert early.queries < usual.queries / 10


def test_endless_effort_goes_on_until_the_time_limit(monkeypatch):
    ticks = itertools.count(3000, -1)  # the clock ticks each time it is read
    monkeypatch.setattr(
        Meter, "seconds_left", property(lambda meter: next(ticks) if meter.deadline < np.inf else np.inf)
    )
    f, edges = max_cut(30)
    result = tf.maximize(f, effort=math.inf, time_limit=1e6)
    assert result.reason == "stopped at the time limit"
    assert edges.sum() / 2 < result.value <= result.upper_bound <= edges.sum()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"effort": -1}, "effort is -1"),
        ({"effort": math.nan}, "effort is NaN"),
        ({"effort": "high"}, "effort is 'high'"),
        ({"effort": math.inf}, "effort is infinite.*time_limit or gap"),
        ({"gap": -0.1}, "gap is -0.1"),
        ({"gap": 0.1, "bound": False}, "gap .* bound=False"),
    ],
)
def test_bad_settings(options, message):
    with pytest.raises(ValueError, match=message):
        tf.maximize(tf.Modular([1.0]), **options)


def test_the_bar_shows_the_value_the_bound_and_the_effort(capsys):
    result = tf.maximize(max_cut(40)[0], progress=True)
    last = capsys.readouterr().err.strip().split("\r")[-1]
    assert "% of the effort" in last
    assert f"value={result.value:g}, bound={result.upper_bound:g}" in last


def test_neither_a_constant_nor_a_far_outlier_ends_the_search():
    points = np.random.default_rng(0).random((150, 2))
    distance = np.linalg.norm(points[:, None] - points, axis=2)

    def cost(top, outlier):
        similarity = sp.block_diag([top - distance, [[outlier]]]).toarray()
        chosen = tf.maximize(tf.FacilityLocation(similarity, metric="precomputed"), tf.Cardinality(13)).indices
        return distance[chosen[chosen < 150].cpu()].min(0).sum()

    assert cost(2, 1e7) == pytest.approx(cost(1e5, 1e7)) == pytest.approx(cost(2, 1e2))


@pytest.mark.parametrize(("each", "ends_early"), [(3, False), (20, True)])
def test_only_a_large_p_ends_fantoms_rounds_and_the_guarantee_still_holds(each, ends_early, monkeypatch):
    random, rounds, grow = np.random.default_rng(0), [], fantom.grow
    f = tf.FacilityLocation(random.normal(size=(150, 5)))
    limits = tf.GroupLimits([random.choice(60, each, replace=False).tolist() for _ in range(150)], 1)
    promised = tf.fantom(f, limits).guarantee
    monkeypatch.setattr(fantom, "grow", lambda pool, runs: rounds.extend([1] * (pool.most > 1)) or grow(pool, runs))
    result = tf.maximize(f, limits, effort=0.05)
    assert len(rounds) == (1 if ends_early else each + 1)
    assert result.value >= result.guarantee * result.upper_bound
    assert result.guarantee == promised


def test_the_random_value_is_that_of_feasible_sets_of_the_answers_size():
    scores = np.random.default_rng(0).random(2000)
    limits = [tf.Cardinality(200), tf.GroupLimits(scores > 0.5, {True: 0})]
    result = tf.maximize(tf.Modular(scores), limits, include=[scores.argmin()])
    assert result.random_value == pytest.approx(200 * 0.25, rel=0.1)
    assert tf.greedy(tf.Modular(scores), limits).random_value is None
    assert tf.maximize(tf.Modular(scores), limits, bound=False).random_value is None


@pytest.mark.parametrize("constraints", ["overlapping", "everything"])
def test_the_random_value_lies_among_the_feasible_values(constraints):
    f, plain = make("eq4 cosine+", constraints, 0)
    result = tf.maximize(f, plain.constraints)
    assert 0 < result.random_value < plain.optimum()


@pytest.mark.parametrize(
    ("f", "whole"),
    [
        (tf.Modular([5, 3, 4, 4]), True),
        (2 * tf.SetCover([[1, 1, 0], [0, 1, 1], [1, 0, 1], [1, 0, 0]], weights=[3, 4, 4]), True),
        (tf.FacilityLocation(4 * np.eye(4) + 1, metric="precomputed"), True),
        (tf.GraphCut(np.eye(4)[[1, 0, 3, 2]], metric="precomputed"), True),
        (0.5 * tf.Modular([5, 3, 4, 4]), False),
        (tf.SetCover(np.eye(4, dtype=np.float32), weights=[1 + 1e-9] * 4), False),
    ],
)
def test_a_whole_valued_objective_is_proven_optimal(f, whole):
    result = tf.maximize(f, tf.Knapsack([2, 2, 2, 2], 5))
    optimum = max(f(pair) for pair in itertools.combinations(range(4), 2))
    assert result.value == optimum <= result.upper_bound
    assert (", optimal" in repr(result)) == whole


def test_no_bound_is_worse_than_every_edge_or_everything_covered():
    f, edges = max_cut(4000)
    assert tf.maximize(f, effort=0).upper_bound <= edges.sum()
    covers = np.random.default_rng(0).random((200, 100)) < 0.1
    for membership in (covers, 0.99 * covers):
        assert tf.maximize(tf.SetCover(membership), tf.Cardinality(30), effort=0).upper_bound <= 100 + 1e-6


@pytest.mark.parametrize(
    ("groups", "reason"),
    [
        (list("aabbcc"), "fewer than 6 because no feasible item has a positive gain"),
        ([["a"], ["a", "b"], ["b"], ["c"], ["c"], []], "short of the group limits because no feasible item"),
    ],
)
def test_a_set_short_of_its_group_limits_has_a_reason(groups, reason):
    f = tf.FacilityLocation(np.eye(3)[[0, 0, 1, 1, 2, 2]])
    for solver in (tf.greedy, tf.fantom, tf.maximize):
        assert solver(f, tf.GroupLimits(groups, 2)).reason.startswith(reason)
        assert solver(tf.Modular([1.0] * 6), tf.GroupLimits(groups, 1)).reason is None
