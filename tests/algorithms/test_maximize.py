import dataclasses
import itertools

import numpy as np
import pytest
import torch

import torchfantom as tf
from tests.support.breadth import RUNS_ALL, crossed, sampled
from tests.support.objectives import OBJECTIVES
from tests.support.problems import CONSTRAINTS, make
from torchfantom.runtime.meter import Meter


def test_on_small_problems_the_bound_always_holds_and_the_answer_is_mostly_optimal():
    mixes = ["groups and two knapsacks", "groups and two knapsacks", *CONSTRAINTS][:-2]
    optimal = []
    for seed, (objective, constraints) in enumerate(crossed(OBJECTIVES, mixes, one_in=8)):
        f, plain = make(objective, constraints, 1000 + seed, n=10, dtype=[np.float32, np.float64][seed // 3 % 2])
        result, optimum = tf.maximize(f, plain.constraints), plain.optimum()
        assert result.upper_bound >= optimum - 1e-12, (objective, constraints, seed)
        optimal.append(plain.value(result.indices.tolist()) >= optimum - 1e-6 * abs(optimum))
    assert len(optimal) > (300 if RUNS_ALL else 60)
    assert np.mean(optimal) >= 0.98


@pytest.mark.parametrize("constraints", CONSTRAINTS)
def test_no_single_move_improves_the_answer(constraints):
    for seed, objective in sampled(enumerate(OBJECTIVES), len(CONSTRAINTS), list(CONSTRAINTS).index(constraints)):
        f, plain = make(objective, constraints, seed, n=26)
        chosen = set(tf.maximize(f, plain.constraints, bound=bool(seed % 2)).indices.tolist())
        flips = [*({j} for j in range(26)), *({i, j} for i in chosen for j in set(range(26)) - chosen)]
        best = max(plain.value(chosen ^ flip) for flip in flips if plain.feasible(chosen ^ flip))
        assert best <= plain.value(chosen) + 1e-7 * abs(best), objective


def test_real_embeddings_get_a_better_set_than_fantoms_and_a_tight_certificate(cifar):
    x, labels, variance = (cifar[key][:2500] for key in ("embeddings", "labels", "pixel_variance"))
    f = tf.FacilityLocation(x, redundancy=1 / len(x))
    limits = [tf.GroupLimits(labels, 2), tf.Knapsack(variance / variance.max(), 1.5)]
    result = tf.maximize(f, limits)
    assert result.value > 1.005 * tf.fantom(f, limits).value
    assert result.value > 0.99 * result.upper_bound


def test_a_large_set_with_an_included_item_is_improved():
    f = tf.FacilityLocation(np.random.default_rng(0).normal(size=(800, 6)))
    result = tf.maximize(f, tf.Cardinality(100), include=[3])
    assert (len(result.indices), result.indices[0]) == (100, 3)
    assert result.upper_bound >= result.value > tf.fantom(f, tf.Cardinality(100), include=[3]).value


def test_search_stops_once_the_bound_is_met():
    f = tf.Modular(np.random.default_rng(0).random(300))
    proven, blind = (tf.maximize(f, tf.Cardinality(10), bound=bound) for bound in (True, False))
    assert blind.upper_bound is None
    assert proven.value == blind.value == pytest.approx(proven.upper_bound)
    assert proven.queries < blind.queries


@pytest.mark.parametrize(
    "objective", sampled(["eq4 cosine", "eq2 dot+", "saturated on demand", "revenue sqrt"], one_in=2)
)
def test_whenever_time_runs_out_the_answer_is_feasible_and_honest(objective, monkeypatch):
    f, plain = make(objective, "everything", 2, n=12)
    full, optimum, results = tf.maximize(f, plain.constraints), plain.optimum(), []
    clock = {}  # it ticks each time it is read
    monkeypatch.setattr(
        Meter, "seconds_left", property(lambda meter: next(clock["ticks"]) if meter.deadline < np.inf else np.inf)
    )
    for looks in [*range(12), *range(12, 100, 9), 200, 400]:
        clock["ticks"] = itertools.count(looks, -1)
        results.append(result := tf.maximize(make(objective, "none", 2, n=12)[0], plain.constraints, time_limit=1e6))
        assert plain.feasible(result.indices.tolist())
        assert result.value == pytest.approx(plain.value(result.indices.tolist()))
        assert result.upper_bound is None or result.upper_bound >= optimum - 1e-12
        assert result.guarantee is None or result.value >= plain.fantom(0.1) - 1e-9
    assert (results[0].guarantee, results[0].reason) == (None, "stopped at the time limit")
    assert results[-1].guarantee == full.guarantee


def test_an_ample_time_limit_changes_nothing():
    f, plain = make("eq4 rbf", "knapsack", 0, n=80)
    free, limited = tf.maximize(f, plain.constraints), tf.maximize(f, plain.constraints, time_limit=1e4)
    assert (free.indices.tolist(), free.upper_bound) == (limited.indices.tolist(), limited.upper_bound)


def test_a_function_that_is_not_submodular_gets_no_certificate():
    f = tf.SetFunction(lambda mask: mask.sum(1) ** 2, 6, nonnegative=True)
    with pytest.warns(UserWarning, match="not submodular"):
        result = tf.maximize(f, tf.Cardinality(3))
    assert (result.value, result.upper_bound, result.guarantee) == (9, None, None)


@pytest.mark.parametrize(
    ("value", "bound", "chance", "text"),
    [
        (8490.51, 8499.1, None, "value=8490.5, at least 99.8% of optimal"),
        (9453.5, 9460.0, 9310.0, "value=9453.5, at least 99.9% of optimal, where a random set gets 98.4%"),
        (0.99999, 1.0, -3.0, "value=0.99999, at least 99.9% of optimal, where a random set gets -3"),
        (2.0, 2.0, 1.0, "value=2, optimal, where a random set gets 50.0%"),
        (-2.0, -1.0, None, "value=-2, upper_bound=-1"),
        (0.0, 0.0, None, "value=0, optimal"),
        (3.0, None, None, "value=3"),
    ],
)
def test_the_certified_share_is_rounded_down(value, bound, chance, text):
    result = tf.Selection(torch.arange(9), torch.ones(9), value, bound, None, 0, 0.0, random_value=chance)
    assert repr(result) == f"Selection(9 items, {text})"
    with pytest.raises(dataclasses.FrozenInstanceError):
        result.value = 0
