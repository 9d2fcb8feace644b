import pickle
from functools import partial

import numpy as np
import pandas as pd
import polars as pl
import pytest
import scipy.sparse as sp
import torch
from scipy.spatial.distance import cdist
from sklearn.base import clone
from sklearn.exceptions import NotFittedError
from sklearn.model_selection import cross_validate
from sklearn.utils.estimator_checks import check_estimator
from sklearn.utils.validation import check_is_fitted

import torchfantom as tf
from torchfantom.sklearn import SubsetSelector

X = np.random.default_rng(0).random((40, 5))
Y = np.array(["cat", "dog"] * 20)


@pytest.mark.filterwarnings("ignore")
def test_scikit_learns_own_checks():
    results = check_estimator(SubsetSelector(solver=partial(tf.maximize, effort=0.1)), on_fail=None)
    assert {result["check_name"]: result["exception"] for result in results if result["status"] == "failed"} == {}


def test_conventions():
    selector = SubsetSelector(4, per_class={"cat": 1}, solver=tf.greedy)
    with pytest.raises(NotFittedError):
        check_is_fitted(selector)
    assert selector.fit(X, Y) is selector
    assert (selector.n_features_in_, clone(selector).get_params()) == (5, selector.get_params())
    assert not hasattr(clone(selector), "indices_")
    assert pickle.loads(pickle.dumps(selector)).indices_.tolist() == selector.indices_.tolist()
    assert len(selector.set_params(size=2).fit(X, Y).indices_) == 2
    assert len(SubsetSelector().fit(X).indices_) == 4


@pytest.mark.parametrize("form", [np.asarray, sp.coo_array, torch.tensor, np.ndarray.tolist, pd.DataFrame])
def test_resampling_keeps_the_container(form):
    expected = tf.maximize(tf.FacilityLocation(X), tf.GroupLimits(Y, 3)).indices.tolist()
    selector = SubsetSelector(per_class=3)
    rows, classes = selector.fit_resample(form(X), pd.Series(Y, index=range(40, 0, -1)))
    assert type(rows) is type(form(X)) or sp.issparse(rows)
    assert np.asarray(rows.toarray() if sp.issparse(rows) else rows).tolist() == X[expected].tolist()
    assert classes.tolist() == Y[expected].tolist()
    assert selector.weights_.sum() == 40


def test_objective_metric_and_budget_are_used():
    selector = SubsetSelector(budget=1, metric="dot", objective=partial(tf.GraphCut, redundancy=2), solver=tf.greedy)
    expected = tf.greedy(tf.GraphCut(X, metric="dot", redundancy=2), tf.Knapsack(X[:, 0], 1))
    assert selector.fit(X, costs=X[:, 0]).selection_.value == expected.value


@pytest.mark.parametrize(
    ("options", "arguments", "message"),
    [
        ({"per_class": 1}, {}, "y is None"),
        ({"budget": 1}, {}, "budget and costs"),
        ({}, {"costs": X[:, 0]}, "budget and costs"),
        ({}, {"y": Y[1:]}, "y has length 39"),
        ({"size": 1.5}, {}, "size"),
        ({"min_per_class": 1}, {}, "min_per_class is set"),
        ({"size": 3, "min_per_class": 2}, {"y": Y}, "at_least cannot be met"),
        ({}, {"sample_weight": -X[:, 0]}, "sample_weight has 40 negative"),
        ({"objective": tf.GraphCut}, {"sample_weight": X[:, 0]}, "sample_weight has no meaning"),
        ({"solver": "lazy"}, {}, "solver"),
    ],
)
def test_bad_input(options, arguments, message):
    with pytest.raises(ValueError, match=message):
        SubsetSelector(**options).fit(X, **arguments)


def test_fractions_minimums_and_weights():
    fitted = partial(SubsetSelector, solver=tf.greedy)
    assert [len(fitted(share).fit(X[:count]).indices_) for share, count in [(0.25, 40), (0.28, 25), (1.0, 9)]] == [
        10,
        7,
        1,
    ]
    rare = np.r_[np.zeros(37, int), 1, 1, 1]
    assert fitted(5, min_per_class={1: 3}).fit(X, rare).y_.sum() == 3
    assert np.bincount(fitted(min_per_class=3).fit(X, rare).y_).tolist() == [3, 3]
    repeats = np.arange(40) % 4
    weighted, repeated = fitted(4).fit(X, sample_weight=repeats), fitted(4).fit(X.repeat(repeats, 0))
    assert (weighted.rows_.tolist(), weighted.weights_.tolist()) == (
        repeated.rows_.tolist(),
        repeated.weights_.tolist(),
    )


@pytest.mark.parametrize(
    ("options", "distance"),
    [
        ({}, "cosine"),
        ({"metric": "rbf"}, "euclidean"),
        ({"objective": tf.FeatureBased}, "cosine"),
        ({"objective": tf.Medoids, "metric": "manhattan"}, "cityblock"),
        ({"objective": tf.Medoids, "metric": "precomputed"}, "chebyshev"),
    ],
)
def test_predict_names_the_nearest_chosen_row(options, distance):
    new = 50 * np.random.default_rng(1).random((30, 5)) ** 9
    form = partial(cdist, XB=X, metric=distance) if "precomputed" in options.values() else np.asarray
    selector = SubsetSelector(5, solver=tf.greedy, **options).fit(form(X))
    assert selector.predict(form(new)).tolist() == cdist(new, X[selector.indices_], distance).argmin(1).tolist()


@pytest.mark.parametrize("objective", [None, tf.Medoids])
@pytest.mark.parametrize("order", ["sorted", "shuffled"])
def test_a_stream_keeps_its_limits_in_bounded_memory(order, objective, monkeypatch):
    monkeypatch.setattr("torchfantom.sklearn.stream._LEAST_KEPT", 200)
    random = np.random.default_rng(0)
    y = np.arange(2000) // 250 if order == "sorted" else random.permutation(2000) // 250
    x, costs = random.normal(size=(8, 6))[y] + 0.6 * random.normal(size=(2000, 6)), random.random(2000)
    limits = {"per_class": 4, "min_per_class": 2, "budget": 6.0, "objective": objective, "solver": tf.density_greedy}
    selector, sizes, buffer = SubsetSelector(20, **limits), [], np.empty((100, 6))
    for batch in np.split(np.arange(2000), 20):
        buffer[:] = x[batch]
        chosen = selector.partial_fit(buffer, y[batch], costs=costs[batch]).indices_
        assert (selector.rows_.tolist(), selector.y_.tolist()) == (x[chosen].tolist(), y[chosen].tolist())
        assert (len(chosen) <= 20, costs[chosen].sum() <= 6 + 1e-8) == (True, True)
        assert set(np.bincount(y[chosen]).tolist()) <= {2, 3, 4}
        assert selector.weights_.sum() == pytest.approx(batch[-1] + 1, rel=1e-4)
        sizes.append(len(pickle.dumps(selector)))
    assert sizes[-1] <= 1.1 * sizes[4]
    f, at_once = (objective or tf.FacilityLocation)(x), SubsetSelector(20, **limits).fit(x, y, costs=costs)
    chance = np.mean([f(random.choice(2000, 20, replace=False)) for _ in range(9)])
    assert f(chosen) - chance >= 0.9 * (at_once.selection_.value - chance)


def test_a_stream_goes_on_from_a_fit_and_with_objectives_that_represent_nothing():
    selector = SubsetSelector(3, objective=tf.FeatureBased, solver=tf.greedy).fit(sp.csr_array(X[:20]))
    assert selector.partial_fit(99 * np.eye(5)[:3]).indices_.tolist() == [20, 21, 22]


@pytest.mark.parametrize(
    ("batch", "message"),
    [
        ({"X": X[:, :4], "y": Y}, "X has 4 features"),
        ({"X": X * np.nan, "y": Y}, "NaN"),
        ({"X": X}, "y is None"),
        ({"X": X, "y": np.arange(40).astype(str)}, "at_least cannot be met"),
    ],
)
def test_a_refused_batch_changes_nothing(batch, message):
    selector = SubsetSelector(4, min_per_class=1, solver=tf.greedy).partial_fit(X, Y)
    before = pickle.dumps(selector.indices_), set(vars(selector)), selector.n_samples_seen_, selector._kept
    with pytest.raises(ValueError, match=message):
        selector.partial_fit(**batch)
    assert (pickle.dumps(selector.indices_), set(vars(selector)), selector.n_samples_seen_, selector._kept) == before
    assert selector.partial_fit(X + 1, Y).n_samples_seen_ == 80


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"size": 0.1}, "fraction"),
        ({"objective": tf.GraphCut}, "all the rows"),
        ({"metric": "precomputed"}, "features"),
    ],
)
def test_what_cannot_be_streamed(options, message):
    with pytest.raises(ValueError, match=message):
        SubsetSelector(**options).partial_fit(X)


@pytest.mark.parametrize(
    "options",
    [{}, {"metric": "dot"}, {"metric": "rbf"}, {"objective": tf.Medoids}, {"objective": tf.LogDeterminant}],
)
def test_labels_predictions_and_weights_agree_even_for_rows_unlike_every_chosen_one(options):
    x = np.random.default_rng(1).normal(size=(60, 5))
    x[7] *= 1000 if options.get("metric") == "rbf" else 1
    selector = SubsetSelector(2, solver=tf.greedy, **options)
    assert selector.fit_predict(x).tolist() == selector.labels_.tolist() == selector.predict(x).tolist()
    assert selector.weights_ is None or selector.weights_.tolist() == np.bincount(selector.labels_).tolist()
    if not options:
        assert selector.labels_.tolist() == cdist(x, selector.rows_, "cosine").argmin(1).tolist()
    assert selector.partial_fit(x[:9] + 1).labels_.tolist() == selector.predict(x[:9] + 1).tolist()


def test_labels_where_nothing_is_chosen_or_x_holds_no_features():
    assert SubsetSelector(0).fit_predict(X).tolist() == [-1] * 40
    by_length = SubsetSelector(1, objective=lambda words: tf.Modular(list(map(len, words))))
    assert by_length.fit(["a", "bcd", "ef"]).labels_ is None


def test_exact_keeps_rows_that_add_nothing():
    exact = partial(SubsetSelector, solver=tf.greedy, exact=True)
    assert [len(exact(size).fit(np.eye(4)[[0] * 20]).indices_) for size in (5, 0.5, 99, None)] == [5, 10, 20, 2]
    assert len(exact(5).fit(X, sample_weight=np.arange(40) < 3).indices_) == 3
    stream = exact(4, per_class=2, objective=tf.Medoids)
    assert [len(stream.partial_fit(np.ones((6, 2)), [label] * 6).indices_) for label in "abc"] == [2, 4, 4]
    with pytest.raises(ValueError, match="Set size"):
        exact(per_class=2).fit(X, Y)


@pytest.mark.parametrize(("metric", "entry"), [("euclidean", 1), ("dot", 0)])
@pytest.mark.parametrize("count", [1, 6])
def test_identical_rows_get_one_to_stand_for_them(metric, entry, count):
    assert SubsetSelector(3, metric=metric).fit(np.full((count, 4), entry)).weights_.tolist() == [count]


@pytest.mark.parametrize(
    "options",
    [
        {"metric": "precomputed"},
        {"objective": tf.Medoids, "metric": "precomputed"},
        {"objective": partial(tf.Medoids, distance="precomputed")},
    ],
)
def test_a_precomputed_matrix_may_be_one_way_and_is_split_on_both_axes(options):
    square = np.random.default_rng(0).random((30, 30))
    selector = SubsetSelector(4, solver=tf.greedy, **options).fit(square)
    rows = square[selector.indices_]
    expected = (rows.argmin(0) if "objective" in options else rows.argmax(0)).tolist()
    assert selector.labels_.tolist() == selector.predict(square).tolist() == expected
    assert selector.predict(square[:, :7].T).tolist() == expected[:7]
    folds = cross_validate(
        selector, square, scoring=lambda fitted, x: len(fitted.predict(x)), cv=3, return_estimator=True
    )
    assert ([fold.weights_.sum() for fold in folds["estimator"]], folds["test_score"].tolist()) == ([20] * 3, [10] * 3)


@pytest.mark.parametrize(
    "form",
    [
        pd.get_dummies,  # whose columns differ from batch to batch
        lambda y: pd.get_dummies(y, dtype=int).iloc[:, ::-1],
        lambda y: pl.DataFrame({label: y == label for label in np.unique(y)}),
        lambda y: [[label, "pet"] if label == "cat" else [label] for label in y],
    ],
)
def test_a_stream_keeps_class_limits_for_every_form_of_y(form):
    y = np.array(["cat", "dog"] * 10 + ["ant", "cat"] * 5 + ["cat", "dog", "dog", "ant", "cat"] * 2)
    selector = SubsetSelector(12, per_class={"cat": 1}, min_per_class={"dog": 5}, solver=tf.greedy)
    for batch in np.split(np.arange(40), 4):
        chosen = y[selector.partial_fit(X[batch], form(y[batch])).indices_].tolist()
        assert (chosen.count("cat") <= 1, chosen.count("dog") >= 5) == (True, True)


def test_a_stream_takes_its_minimums_as_a_series():
    selector = SubsetSelector(5, min_per_class=pd.Series({0: 1, 1: 4}), solver=tf.greedy)
    assert np.bincount(selector.partial_fit(X, np.arange(40) % 2).y_).tolist() == [1, 4]


@pytest.mark.parametrize("name", ["per_class", "min_per_class"])
def test_a_stream_does_not_ignore_a_class_name_that_matches_nothing(name):
    with pytest.raises(ValueError, match=f"{name} has the key 'Cat'.*Use 'cat'"):
        SubsetSelector(4, **{name: {"Cat": 1}}).partial_fit(X, Y)
    with pytest.warns(UserWarning, match="no row so far has: 'fox'"):
        SubsetSelector(4, solver=tf.greedy, **{name: {"fox": 1}}).partial_fit(X, Y)


CODES = np.arange(40) % 3
STREAMED_CLASSES = {
    "numbers beside text": ([0, "a"] * 10, [0, "a"] * 10, [0, "a"] * 20),
    "numbers and then text": (CODES[:20], Y[20:], [*CODES[:20], *Y[20:]]),
    "missing beside text": (["a", np.nan] * 10, ["a", np.nan] * 10, ["a", None] * 20),
    "lists and then a matrix": (np.eye(3)[CODES[:20]].tolist(), np.eye(3)[CODES[20:]], CODES),
    "a wider matrix": (np.eye(3)[CODES[:20]], np.eye(4)[CODES[20:]], CODES),
    "a column and then a vector": (CODES[:20, None], CODES[20:], CODES),
    "lists that alone would be labels": ([[0, 1]] * 20, [[1, 0]] * 20, [1] * 20 + [0] * 20),
    "lists of labels": ([[0, 1]] * 20, [[2, 3]] * 20, [[0, 1]] * 20 + [[2, 3]] * 20),
}


@pytest.mark.parametrize(("first", "second", "whole"), STREAMED_CLASSES.values(), ids=STREAMED_CLASSES)
def test_rows_keep_their_classes_when_batches_are_joined(first, second, whole):
    stream = SubsetSelector(per_class=1, solver=tf.greedy).partial_fit(X[:20], first).partial_fit(X[20:], second)
    assert stream.indices_.tolist() == tf.greedy(tf.FacilityLocation(X), tf.GroupLimits(whole, 1)).indices.tolist()


def test_a_stream_carries_a_ragged_y_along():
    y = [[1], [1, 2]] * 20
    stream = SubsetSelector(3, solver=tf.greedy).partial_fit(X[:20], y[:20]).partial_fit(X[20:], y[20:])
    assert stream.y_.tolist() == [y[row] for row in stream.indices_]


def test_a_stream_goes_on_from_a_fit_that_chose_nothing():
    selector = SubsetSelector(budget=1, solver=tf.greedy).fit(X.tolist(), costs=np.full(40, 2))
    assert selector.partial_fit(X[:1], costs=[1]).indices_.tolist() == [40]


def test_a_streams_minimum_may_be_a_whole_float():
    selector = SubsetSelector(min_per_class={"cat": 2.0}, budget=2, solver=tf.greedy)
    assert selector.partial_fit(X, Y, costs=np.ones(40)).y_.tolist() == ["cat", "cat"]


def test_labels_are_those_of_the_rows_beside_other_targets():
    selector = SubsetSelector(3, objective=partial(tf.Medoids, targets=X[:7]), solver=tf.greedy)
    assert selector.fit_predict(X).tolist() == cdist(X, selector.rows_).argmin(1).tolist()
    assert selector.weights_.sum() == 7


def test_the_solvers_own_candidates_hold_beside_weights_of_zero():
    selector = SubsetSelector(5, exact=True, solver=partial(tf.greedy, candidates=[0, 1, 2]))
    assert sorted(selector.fit(X, sample_weight=np.arange(40)).indices_) == [1, 2]


def test_sample_weight_does_not_silently_replace_the_objectives_weights():
    selector = SubsetSelector(3, objective=partial(tf.FacilityLocation, weights=X[:, 0]), solver=tf.greedy)
    with pytest.warns(UserWarning, match="objective sets weights"):
        selector.fit(X, sample_weight=X[:, 1])


@pytest.mark.parametrize("method", ["fit", "partial_fit"])
@pytest.mark.parametrize(
    ("settings", "arguments", "message"),
    [
        ({"per_class": -1}, {"y": Y}, "per_class is -1"),
        ({"per_class": {"Cat": 1}}, {"y": Y}, "per_class has the key 'Cat'"),
        ({"min_per_class": {"cat": "two"}}, {"y": Y}, r"min_per_class\['cat'\] is 'two'"),
        ({"size": 1, "min_per_class": 1}, {"y": Y}, "at_least comes from min_per_class"),
        ({}, {"y": 5}, "y is a int"),
        ({}, {"y": set(range(40))}, "y is a set"),
        ({"objective": tf.FeatureBased, "metric": "dot"}, {}, "objective takes no metric="),
        ({"objective": lambda X: tf.Medoids(X)}, {"sample_weight": X[:, 0]}, "objective takes no weights="),
        ({"objective": partial(tf.Medoids, targets=X[:7])}, {"sample_weight": X[:, 0]}, "objective has targets"),
    ],
)
def test_errors_name_the_selectors_own_arguments(method, settings, arguments, message):
    with pytest.raises(ValueError, match=message):
        getattr(SubsetSelector(solver=tf.greedy, **settings), method)(X, **arguments)
