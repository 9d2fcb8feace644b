"""Each problem of a batch, beside the single solver on the same problem built by hand."""

import pickle
from functools import partial

import numpy as np
import pytest
import scipy.sparse as sp
import torch

import torchfantom as tf
from tests.support.breadth import crossed
from tests.support.objectives import BestOf, chebyshev, similarity
from torchfantom import batch

N, PROBLEMS, WIDTH = 40, 6, 12
RANDOM = np.random.default_rng(0)
X, TARGETS, WEIGHTS = RANDOM.normal(size=(N, 5)), RANDOM.normal(size=(7, 5)), RANDOM.random(N)
COSTS, TIMES, LABELS, TAGS = RANDOM.random(N), RANDOM.random(N), np.arange(N) % 3, RANDOM.random((N, 4)) < 0.3
SQUARE, THIN = RANDOM.random((N, N)), RANDOM.random((N, 9)) * (RANDOM.random((N, 9)) < 0.5)
GRAM = similarity(X, "rbf", bandwidth=2)

# Each is built on the rows r.
OBJECTIVES = {
    "facility location": lambda r: tf.FacilityLocation(X[r], weights=WEIGHTS[r]),
    "eq4": lambda r: tf.FacilityLocation(X[r], redundancy=0.5, metric="rbf", bandwidth=2),
    "targets": lambda r: tf.FacilityLocation(X[r], targets=TARGETS, weights=WEIGHTS[:7]),
    "precomputed": lambda r: tf.FacilityLocation(SQUARE[r][:, r], metric="precomputed", known=SQUARE[:1, r]),
    "rectangular": lambda r: tf.FacilityLocation(sp.csr_array(THIN[r]), metric="precomputed"),
    "own bandwidth": lambda r: tf.FacilityLocation(X[r], metric="rbf"),
    "narrowed": lambda r: tf.FacilityLocation(X[r], groups=LABELS[r], query=TARGETS, neighbors=3),
    "graph cut": lambda r: tf.GraphCut(X[r] ** 2, metric="dot", redundancy=1.5),
    "graph cut, precomputed": lambda r: tf.GraphCut(SQUARE[r][:, r], metric="precomputed", redundancy=2),
    "eq3": lambda r: tf.GraphCut(X[r], groups=TAGS[r]),
    "saturated": lambda r: tf.SaturatedCoverage(X[r], saturation=0.4),
    "log det": lambda r: tf.LogDeterminant(X[r], metric="dot"),
    "log det, precomputed": lambda r: tf.LogDeterminant(GRAM[r][:, r], metric="precomputed", ridge=0.3),
    "feature based": lambda r: tf.FeatureBased(sp.csr_array(THIN[r]), concave=lambda x: (1 + x).sqrt()),
    "set cover": lambda r: tf.SetCover(THIN[r], weights=WEIGHTS[:9]),
    "medoids": lambda r: tf.Medoids(X[r], distance=chebyshev, weights=WEIGHTS[r]),
    "medoids, precomputed": lambda r: tf.Medoids(SQUARE[r][:, r], distance="precomputed"),
    "sum": lambda r: tf.Modular(WEIGHTS[r]) + 0.2 * tf.Redundancy(sp.csr_array(THIN[r])),
}
# Each is built on the rows r, with the budgets b.
CONSTRAINTS = {
    "size": lambda r, b: [tf.Cardinality(4)],
    "budgets": lambda r, b: [tf.GroupLimits(TAGS[r], 2), tf.Knapsack(COSTS[r], b[0]), tf.Knapsack(TIMES[r], b[1])],
    "distinct": lambda r, b: [tf.Distinct(X[r], 0.5), tf.GroupLimits(LABELS[r], 2)],
}


def arguments(seed, constraints, shortlists):
    random = np.random.default_rng(seed)
    given = {"scores": random.normal(0.1, 0.3, (PROBLEMS, WIDTH if shortlists else N))}
    given["candidates"] = random.random(given["scores"].shape) < 0.8
    if shortlists:
        given["items"] = np.array([random.permutation(N)[:WIDTH] for _ in range(PROBLEMS)])
        given["items"][1, ::2] = given["items"][2] = given["items"][3, 1:] = -1
    if constraints == "budgets":
        given["budgets"] = random.uniform(0.5, 2, (PROBLEMS, 2)) * (np.arange(PROBLEMS) != 4)[:, None]
    return given


def alone(solver, objective, limits, given, row):
    rows = given["items"][row] if "items" in given else np.arange(N)
    kept = rows >= 0
    f = objective(rows[kept]) + tf.Modular(given["scores"][row, kept])
    constraints = limits(rows[kept], given["budgets"][row] if "budgets" in given else None)
    return f, rows[kept], solver(f, constraints, candidates=given["candidates"][row, kept])


@pytest.mark.filterwarnings("ignore:data ")
@pytest.mark.parametrize(("name", "kind", "shortlists"), crossed(OBJECTIVES, CONSTRAINTS, [True, False], one_in=6))
def test_each_problem_gets_what_it_would_alone(name, kind, shortlists, route):
    f, limits = OBJECTIVES[name](np.arange(N)), CONSTRAINTS[kind]
    given = arguments(list(CONSTRAINTS).index(kind), kind, shortlists)
    for solver in ("greedy", "fantom"):
        options = {"epsilon": 0.5} if solver == "fantom" else {}
        results = getattr(batch, solver)(f, limits(np.arange(N), (9, 9)), **given, **options)
        assert results.indices.shape == (PROBLEMS, results.sizes.max())
        for row, result in enumerate(results):
            _, rows, expected = alone(partial(getattr(tf, solver), **options), OBJECTIVES[name], limits, given, row)
            padding = [-1] * (results.indices.shape[1] - len(expected.indices))
            assert results.indices[row].tolist() == rows[expected.indices.tolist()].tolist() + padding
            assert result.value == pytest.approx(expected.value)
            assert result.gains.tolist() == pytest.approx(expected.gains.tolist())
            assert result.reason == expected.reason
            assert len({result.guarantee, expected.guarantee} - {None}) <= 1


@pytest.mark.parametrize("name", ["facility location", "eq4", "log det", "graph cut"])
@pytest.mark.parametrize("kind", CONSTRAINTS)
def test_maximize_is_never_below_the_others_and_near_the_single_solver(name, kind):
    f, limits, given = OBJECTIVES[name](np.arange(N)), CONSTRAINTS[kind], arguments(5, kind, True)
    best, *others = (s(f, limits(np.arange(N), (9, 9)), **given) for s in (batch.maximize, batch.greedy, batch.fantom))
    assert all((best.values >= other.values - 1e-12).all() for other in others)
    shares = []
    for row, result in enumerate(best):
        own, rows, expected = alone(tf.maximize, OBJECTIVES[name], limits, given, row)
        chosen = [rows.tolist().index(item) for item in result.indices.tolist()]
        constraints = limits(rows, given["budgets"][row] if "budgets" in given else None)
        assert tf.greedy(own, constraints, include=chosen, candidates=[]).value == pytest.approx(result.value)
        assert result.upper_bound is None
        shares.append(result.value / expected.value if expected.value else 1)
    assert np.mean(shares) > 0.99


@pytest.mark.parametrize("solver", ["greedy", "fantom", "maximize"])
@pytest.mark.parametrize("budget", [False, True])
def test_minimums_are_met_or_the_row_is_named(solver, budget):
    def limits(rows):
        wishes = [tf.Cardinality(5, at_least=5), tf.GroupLimits(LABELS[rows], 3, at_least=1)]
        return [*wishes, tf.Knapsack(COSTS[rows], 1.6)] if budget else wishes

    random, everything = np.random.default_rng(0), np.arange(N)
    items, scores = np.array([random.permutation(N)[:20] for _ in range(5)]), random.normal(-1, size=(5, 20))
    results = getattr(batch, solver)(tf.LogDeterminant(X), limits(everything), items=items, scores=scores)
    for rows, own, chosen in zip(items, scores, results.indices.tolist(), strict=True):
        assert (len(chosen), set(LABELS[chosen]), COSTS[chosen].sum() <= 1.6 or not budget) == (5, {0, 1, 2}, True)
        if solver == "greedy":
            assert (
                chosen
                == rows[tf.greedy(tf.LogDeterminant(X[rows]) + tf.Modular(own), limits(rows)).indices.tolist()].tolist()
            )
    items[3, LABELS[items[3]] == 1] = -1
    with pytest.raises(ValueError, match=r"row 3: at_least .* group 1"):
        getattr(batch, solver)(tf.LogDeterminant(X), limits(everything), items=items, scores=scores)


def test_the_users_own_objective_and_oracle(route):
    apart = tf.IndependenceSystem(lambda mask: ~(mask.roll(1, 1) | mask.roll(-1, 1)), p=2)
    results = batch.greedy(tf.Modular(np.arange(N) + 1.0), apart, items=[[3, 4, 5, 9], [7, 6]])
    assert results.indices.tolist() == [[9, 5, 3], [7, -1, -1]]
    f, masks = BestOf(torch.tensor(THIN)), np.eye(3, dtype=bool)[:, LABELS]
    assert batch.greedy(f, candidates=masks).values.tolist() == [tf.greedy(f, candidates=mask).value for mask in masks]
    with pytest.raises(ValueError, match="candidates instead"):
        batch.greedy(f, items=[[0, 1]])


def test_duplicates_gain_nothing_and_chunks_change_nothing(device):
    x = np.random.default_rng(0).normal(size=(5, 50)).astype(np.float32)[np.arange(N) % 5]
    items = torch.tensor(
        np.array([np.random.default_rng(seed).permutation(N)[:37] for seed in range(90)]), device=device
    )
    at_once, in_chunks = (
        batch.greedy(tf.FacilityLocation(x, memory_budget=budget, device=device), tf.Cardinality(9), items=items)
        for budget in (None, 100_000)
    )
    assert at_once.sizes.tolist() == [5] * 90
    assert at_once.values.tolist() == pytest.approx(in_chunks.values.tolist())
    assert {tensor.device.type for tensor in (at_once.indices, at_once.sizes, at_once.values)} == {device}


@pytest.mark.parametrize("solver", [batch.greedy, batch.fantom, batch.maximize])
def test_nothing_to_choose(solver):
    f = tf.FacilityLocation(X)
    assert solver(f, items=np.empty((0, 3), int)).indices.shape == (0, 0)
    assert solver(f, items=[[], []]).sizes.tolist() == [0, 0]
    results = pickle.loads(pickle.dumps(solver(f, tf.Knapsack(COSTS, 1), budgets=[0.0, 0.0])))
    assert (results.values.tolist(), len(list(results)), results[-1].indices.tolist()) == ([0, 0], 2, [])


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({}, "Nothing tells the problems apart"),
        ({"items": [[0, 1], [2, N]]}, "index 40 in row 1"),
        ({"items": [[0, 1], [2, -2]]}, "index -2 in row 1"),
        ({"items": [[0, 1], [2, 2]]}, "index 2 twice in row 1"),
        ({"items": [[0.0, 1.0]]}, "items holds values of type float"),
        ({"items": [0, 1]}, "items has shape"),
        ({"items": [[0, 1], [2, 3]], "scores": [[1, 1], [1, np.nan]]}, "scores has NaN.* in row 1"),
        ({"items": [[0, 1], [2, 3]], "scores": [[1, 1], [1]]}, "scores has .*missing values in row 1"),
        ({"items": [[0, 1]], "scores": [[1, 1, 1]]}, r"scores has shape \(1, 3\)"),
        ({"items": [[0, 1]], "budgets": [1, 2]}, "items has 1, budgets has 2"),
        ({"candidates": np.ones((2, N), int)}, "candidates holds"),
        ({"budgets": [1, -1]}, "budgets is .* in row 1"),
        ({"budgets": [[1, 1]]}, "budgets has shape"),
    ],
)
def test_bad_input_names_the_row(given, message):
    with pytest.raises(ValueError, match=message):
        batch.greedy(tf.FacilityLocation(X), tf.Knapsack(COSTS, 1), **given)


@pytest.mark.parametrize("dtype", [np.uint8, np.uint32, np.uint64])
def test_shortlists_may_be_unsigned(dtype):
    f = tf.Modular(np.arange(1.0, 10))
    assert batch.greedy(f, items=[dtype([1, 2]), dtype([4, 5, 6])]).indices.tolist() == [[2, 1, -1], [6, 5, 4]]
    assert batch.greedy(f, items=dtype([[1, 2], [4, 5]])).indices.tolist() == [[2, 1], [5, 4]]
    assert tf.greedy(f, candidates=dtype([1, 2]), include=dtype([0])).indices.tolist() == [0, 2, 1]
