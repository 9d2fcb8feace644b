import pickle
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp
import torch
from sklearn.base import clone
from sklearn.exceptions import NotFittedError
from sklearn.utils.estimator_checks import check_estimator
from sklearn.utils.validation import check_is_fitted

import torchfantom as tf
from torchfantom.sklearn import SubsetSelector

X = np.random.default_rng(0).random((40, 5))
Y = np.array(["cat", "dog"] * 20)


@pytest.mark.filterwarnings("ignore")
def test_scikit_learns_own_checks():
    results = check_estimator(SubsetSelector(), on_fail=None)
    assert {result["check_name"]: result["exception"] for result in results if result["status"] == "failed"} == {}


def test_pickles_of_the_first_release_load():
    """They hold `greedy(Modular([3.0, -1.0, 2.0]), Cardinality(3))`, and `SubsetSelector(4, solver=greedy).fit(X)`."""
    selection, selector = (
        pickle.loads((Path(__file__).parent / "pickles" / f"{name}-0.1.0.pickle").read_bytes())
        for name in ("selection", "selector")
    )
    assert (selection.indices.tolist(), selection.gains.tolist(), selection.value) == ([0, 2], [3, 2], 5)
    assert repr(selection).startswith("Selection(2 items, value=5")
    chosen, weights = selector.indices_.tolist(), selector.weights_.tolist()
    assert (selector.selection_.indices.tolist(), repr(selector)) == (chosen, repr(clone(selector)))
    assert (selector.fit(X).indices_.tolist(), selector.weights_.tolist()) == (chosen, weights)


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
        ({"size": 0.5}, {}, "size"),
        ({"solver": "lazy"}, {}, "solver"),
    ],
)
def test_bad_input(options, arguments, message):
    with pytest.raises(ValueError, match=message):
        SubsetSelector(**options).fit(X, **arguments)
