"""Minimums and `Distinct`, against enumeration."""

from itertools import combinations

import numpy as np
import pytest

import torchfantom as tf
from tests.algorithms.test_contract import SOLVERS
from tests.support.breadth import RUNS_ALL, SEARCH_SLACK
from tests.support.objectives import OBJECTIVES
from tests.support.problems import FURTHER, make

NAMES = list(OBJECTIVES)


def problems(constraints, device, count):
    """Each kind of constraint meets a different sample of the objectives."""
    offset = list(FURTHER).index(constraints)
    for seed in range(count):
        f, plain = make(NAMES[(offset + seed * len(FURTHER)) % len(NAMES)], constraints, seed, 9, device=device)
        yield f, plain, {"include": plain.singles()[-1] * (seed % 3 == 0), "candidates": range(seed % 2, 9)}


@pytest.mark.parametrize("constraints", FURTHER)
def test_answers_are_feasible_and_only_infeasible_problems_are_refused(constraints, device, monkeypatch):
    optimal = []
    for number, (f, plain, options) in enumerate(problems(constraints, device, 22 if RUNS_ALL else 9)):
        monkeypatch.setenv("TORCHFANTOM_ENGINE", ["lazy", "sweep"][number // 2 % 2])
        optimum = plain.optimum(**options)
        for name, solve in SOLVERS.items():
            if optimum == -np.inf:
                with pytest.raises(ValueError, match="at_least"):
                    solve(f, plain.constraints, **options)
                continue
            result = solve(f, plain.constraints, **options)
            items = result.indices.tolist()
            assert plain.feasible(items), name
            assert set(options["include"]) <= set(items) <= {*options["include"], *options["candidates"]}, name
            assert result.gains.tolist() == pytest.approx([plain.gain(items[:i], j) for i, j in enumerate(items)])
            assert result.guarantee is None or plain.feasible(options["include"])
        if optimum > -np.inf:
            assert result.upper_bound >= optimum - 1e-12
            optimal.append(result.value >= optimum - 1e-9)
    assert np.mean(optimal) >= 1 - 0.05 * SEARCH_SLACK


@pytest.mark.parametrize("constraints", ["exactly k", "every class", "minimums under a budget"])
def test_greedy_takes_the_best_item_after_which_the_minimums_can_be_met(constraints, route):
    for seed in range(30):
        f, plain = make(["modular", "eq2 dense", "redundancy cosine+"][seed % 3], constraints, seed, 8)
        if constraints == "minimums under a budget":  # with one partition, and not two
            del plain.constraints[2], plain.rules[1]
        sets = [set(items) for size in range(9) for items in combinations(range(8), size) if plain.feasible(items)]
        chosen = []
        while sets:
            gains = {j: round(plain.gain(chosen, j), 9) for j in sorted(set.union(*sets) - set(chosen))}
            if max(gains.values(), default=0) <= 0:
                smallest = min(map(len, sets))
                gains = {j: gain for j, gain in gains.items() if any(j in s and len(s) == smallest for s in sets)}
            if not gains:
                assert tf.greedy(f, plain.constraints).indices.tolist() == chosen
                break
            chosen.append(max(gains, key=gains.get))
            sets = [items for items in sets if chosen[-1] in items]


@pytest.mark.parametrize("constraints", FURTHER)
@pytest.mark.parametrize("time_limit", [0, 0.01])
def test_minimums_hold_when_time_runs_out(constraints, time_limit, route):
    f, plain = make("eq4 cosine", constraints, 0, n=600)
    assert plain.feasible(tf.maximize(f, plain.constraints, time_limit=time_limit).indices.tolist())


@pytest.mark.parametrize("solver", SOLVERS)
def test_a_full_ranking_takes_repeats_and_harmful_items(solver):
    repeats = tf.FacilityLocation(np.eye(3)[[0, 0, 1, 1, 2, 2]])
    assert sorted(SOLVERS[solver](repeats, tf.Cardinality(6, at_least=6)).indices.tolist()) == list(range(6))
    assert len(SOLVERS[solver](tf.Modular([-3.0, -1.0, -2.0]), tf.Cardinality(3, at_least=2)).indices) == 2


def test_a_short_set_names_the_remedy():
    assert "at_least" in tf.greedy(tf.Modular([1.0, -1.0]), tf.Cardinality(2)).reason
    assert tf.greedy(tf.Modular([1.0, -1.0, -1.0]), tf.GroupLimits(list("aab"), None, at_least=1)).reason is None


def test_one_from_each_row_and_column_is_found_although_no_swap_keeps_it():
    from scipy.optimize import linear_sum_assignment

    scores = -np.random.default_rng(0).random((12, 12))
    rows, columns = np.divmod(np.arange(144), 12)
    limits = [tf.GroupLimits(rows, 1, at_least=1), tf.GroupLimits(columns, 1, at_least=1)]
    result = tf.maximize(tf.Modular(scores.ravel()), limits)
    assert result.value == pytest.approx(scores[linear_sum_assignment(-scores)].sum())
    assert result.upper_bound == pytest.approx(result.value, rel=1e-4)


LABELS, COSTS, COPIES = list("aaabb"), [2, 2, 1, 1, 4], np.eye(2)[[0, 0, 0, 1, 1]]


@pytest.mark.parametrize(
    ("constraints", "message"),
    [
        (lambda: tf.Cardinality(2, at_least=3), "at_least is 3, which is above the limit k=2"),
        (lambda: tf.Cardinality(2, at_least=-1), "at_least is -1"),
        (lambda: tf.GroupLimits(LABELS, {"b": 1}, at_least=2), "at_least is 2 for the group 'b'"),
        (lambda: tf.GroupLimits(LABELS, 2, at_least={"c": 1}), "labels that no item has: 'c'"),
        (lambda: tf.GroupLimits(LABELS, 2, at_least=[1, 1]), "at_least is a sequence"),
        (lambda: tf.Cardinality(9, at_least=6), "only 5 candidates"),
        (lambda: tf.GroupLimits(LABELS, None, at_least=3), "group 'b', which has only 2"),
        (
            lambda: [tf.GroupLimits(LABELS, None, at_least=1), tf.Cardinality(4), tf.Knapsack(COSTS, 1.5)],
            r"at_least=1\) and Knapsack\(5 costs, budget=1.5\) together, since the cheapest .* costs 2\.",
        ),
        (
            lambda: [tf.Cardinality(3), tf.Knapsack(COSTS, 9), tf.GroupLimits(LABELS, None, at_least=2)],
            r"satisfies Cardinality\(3\) and GroupLimits",
        ),
        (lambda: [tf.Cardinality(3, at_least=3), tf.Distinct(COPIES)], r"at_least=3\) and Distinct"),
        (lambda: tf.Distinct(COPIES, 95), "threshold is 95"),
        (lambda: tf.Distinct(COPIES, 0), "threshold is 0"),
        (lambda: tf.Distinct(COPIES[:4]), "data of Distinct has length 4"),
    ],
)
def test_conflicts_are_named(constraints, message):
    with pytest.raises(ValueError, match=message):
        tf.greedy(tf.Modular([1.0] * 5), constraints())


def tight_minimums(kind):
    """A first pass over the items meets neither."""
    random = np.random.default_rng(0)
    if kind == "tags":
        return [tf.Cardinality(24), tf.GroupLimits(random.random((600, 60)) < 0.06, None, at_least=2)]
    return [tf.Cardinality(200, at_least=200), tf.Distinct(random.normal(size=(600, 5)), 0.8)]


@pytest.mark.parametrize("kind", ["tags", "spacing"])
def test_the_search_for_a_first_set_heeds_the_time_limit_and_does_not_claim_that_there_is_none(kind, monkeypatch):
    monkeypatch.setattr("torchfantom.rules.infeasible._LEAST_SECONDS", 0)
    with pytest.raises(ValueError, match=r"at_least was not met: .* gave up at time_limit"):
        tf.maximize(tf.Modular(np.ones(600)), tight_minimums(kind), time_limit=0)


def test_a_tight_spacing_is_met_without_an_integer_program(monkeypatch):
    monkeypatch.setattr("torchfantom.rules.completion._by_program", None)
    points = np.random.default_rng(0).normal(size=(1000, 6))
    points /= np.linalg.norm(points, axis=1, keepdims=True)
    f, apart = tf.Modular(np.ones(1000)), tf.Distinct(points, 0.7)
    size = int(1.15 * len(tf.greedy(f, apart).indices))
    chosen = points[tf.greedy(f, [tf.Cardinality(size, at_least=size), apart]).indices.tolist()]
    assert len(chosen) == size
    assert np.triu(chosen @ chosen.T, 1).max() < 0.7


def test_the_search_for_a_first_set_gives_up_without_a_time_limit_too(monkeypatch):
    monkeypatch.setattr("torchfantom.rules.completion._MOST_WORK", 1)
    monkeypatch.setattr("torchfantom.rules.completion._MOST_ROUNDS", 10**9)
    with pytest.raises(ValueError, match="gave up after long work"):
        tf.greedy(tf.Modular(np.ones(600)), tight_minimums("spacing"))


def test_overlapping_minimums_are_met_without_an_integer_program_where_a_greedy_cover_fits(monkeypatch):
    monkeypatch.setattr("torchfantom.rules.completion._by_program", None)
    assert len(tf.greedy(tf.Modular(np.ones(600)), tight_minimums("tags")).indices) == 24
