import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp
import torch

import torchfantom as tf
from tests.support.problems import CONSTRAINTS, make

SCORES = tf.Modular([6.0, 5.0, 4.0, 3.0, 2.0, 1.0])
MEMBER = np.array([[1, 0, 0], [1, 1, 0], [0, 1, 1], [0, 0, 1], [0, 0, 0], [0, 0, 0]])


def chosen(*constraints):
    return tf.greedy(SCORES, constraints).indices.tolist()


@pytest.mark.parametrize("name", [name for name in CONSTRAINTS if name != "none"])
def test_addable_equals_the_plain_rule(name, device):
    _, plain = make("modular", name, 0)
    masks = np.random.default_rng(0).random((60, plain.n)) < 0.2
    masks = masks[[plain.feasible(row.nonzero()[0]) for row in masks]]
    found = torch.stack([c.addable(torch.tensor(masks, device=device)) for c in plain.constraints]).all(0)
    assert found.device.type == device
    assert found.tolist() == [[plain.feasible([*row.nonzero()[0], j]) for j in range(plain.n)] for row in masks]


@pytest.mark.parametrize(
    "labels",
    [
        ["ab", "ab", "ba", "ba", None, None],
        np.array([-1, -1, 7, 7, np.nan, np.nan]),
        [2**70, 2**70, 2**70 + 1, 2**70 + 1, float("nan"), np.float32("nan")],
        pd.Series([2**60, 2**60, 2**60 + 1, 2**60 + 1, None, None], dtype="Int64", index=range(6, 0, -1)),
        pd.Series(["x", "x", "y", "y", None, None], dtype="category"),
        pd.Categorical([5, 5, 9, 9, None, None]),
        pd.Series(["x", "x", "y", "y", pd.NA, pd.NA], dtype="string"),
        pd.Series(pd.to_datetime(["2020-01-01", "2020-01-01", "2021-01-01", "2021-01-01", None, None])),
        np.ma.masked_equal([1, 1, 2, 2, 0, 0], 0),
        torch.tensor([3, 3, 0, 0, 8, 9]),
        list(torch.tensor([3, 3, 0, 0, 8, 9])),
        np.array(["a", "a", "b", "b", "c", "d"]),
        [["ab"], "ab", {"ba"}, ("ba", "ba"), [], [None]],
    ],
)
def test_labels_in_any_form(labels):
    assert chosen(tf.GroupLimits(labels, 1)) == [0, 2, 4, 5]


@pytest.mark.parametrize(
    "form",
    [
        np.asarray,
        sp.coo_array,
        torch.tensor,
        pd.DataFrame,
        np.ndarray.tolist,
        lambda m: (m == 1).tolist(),
        lambda m: torch.tensor(m == 1).to_sparse(),
        lambda m: [set(row.nonzero()[0]) for row in m],
        lambda m: pd.Series([[f"genre {g}" for g in row.nonzero()[0]] for row in m]),
    ],
)
def test_overlapping_groups_in_any_form(form):
    assert chosen(tf.GroupLimits(form(MEMBER), 1)) == [0, 2, 4, 5]


def test_limits_by_name():
    frame = pd.DataFrame(MEMBER, columns=["a", "b", "c"])
    assert chosen(tf.GroupLimits(frame, {"a": 0})) == [2, 3, 4, 5]
    assert chosen(tf.GroupLimits(frame, pd.Series({"a": 2}), default=1)) == [0, 1, 3, 4, 5]


def test_a_stray_key_warns_at_the_users_line():
    with pytest.warns(UserWarning, match="match no label.*'bird'") as caught:
        tf.GroupLimits(["cat", "dog"], {"bird": 1})
    assert caught[0].filename == __file__


@pytest.mark.parametrize(
    ("labels", "key"), [(["Cat"], "cat"), (["sci fi"], " scifi"), ([1], "1"), (["1"], 1), ([1.0], "1")]
)
def test_a_nearly_matching_key_raises(labels, key):
    with pytest.raises(ValueError, match="nearly"):
        tf.GroupLimits(labels, {key: 1})


@pytest.mark.parametrize("form", [list, np.float32, torch.tensor])
def test_three_tenths_fit_a_budget_of_point_three(form):
    assert chosen(tf.Knapsack(form([0.1] * 6), 0.3)) == [0, 1, 2]
    assert chosen(tf.Knapsack(form([0.1] * 6), 0.3 * (1 - 1e-6))) == [0, 1]


def test_large_integer_costs_are_not_rounded_to_float32():
    assert chosen(tf.Knapsack(np.full(6, 2**24 + 1), 2**25 + 1)) == [0]


def test_an_oracle_may_write_on_its_mask():
    def oracle(mask):
        allowed = (mask.sum(1, keepdim=True) < 2).expand_as(mask)
        mask[:] = True
        return allowed

    assert chosen(tf.IndependenceSystem(oracle, 1)) == [0, 1]
    with pytest.raises(ValueError, match=r"include is infeasible: the oracle .* refuses item 2"):
        tf.greedy(SCORES, tf.IndependenceSystem(oracle, 1), include=[0, 1, 2])


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: tf.Cardinality(-1), "k is -1, which is negative"),
        (lambda: tf.Cardinality(2.5), "k is 2.5"),
        (lambda: tf.Cardinality(True), "k is True"),
        (lambda: tf.Knapsack([1, -2], 1), "costs has 1 negative"),
        (lambda: tf.Knapsack([1, None], 1), "costs has 1 NaN"),
        (lambda: tf.Knapsack([1], -1), "budget is -1"),
        (lambda: tf.Knapsack([1], np.nan), "budget is NaN"),
        (lambda: tf.Knapsack([[1]], 1), "costs has shape"),
        (lambda: tf.GroupLimits("abc", 1), "groups is a str"),
        (lambda: tf.GroupLimits({1, 2}, 1), "groups is a set"),
        (lambda: tf.GroupLimits(np.array([[2], [0]]), 1), "groups is 2-D but holds 2"),
        (lambda: tf.GroupLimits([[["a"]]], 1), r"groups\[0\]"),
        (lambda: tf.GroupLimits([0], -1), "limit is -1"),
        (lambda: tf.GroupLimits([0], {0: -1}), r"limit\[0\] is -1"),
        (lambda: tf.GroupLimits([0], [1]), "limit is a sequence"),
        (lambda: tf.GroupLimits([0], 1, default=2), "default has no effect"),
        (lambda: tf.IndependenceSystem(None, 1), "oracle"),
        (lambda: tf.IndependenceSystem(print, 0), "p is 0"),
        (lambda: chosen(tf.IndependenceSystem(lambda mask: mask[0], 1)), "oracle returned"),
        (lambda: tf.Knapsack([1], 1).addable([[1]]), "bool mask"),
    ],
)
def test_bad_input(build, message):
    with pytest.raises(ValueError, match=message):
        build()


@pytest.mark.parametrize("unit", ["s", "us", "ns"])
@pytest.mark.parametrize("convert", [pd.to_datetime, pd.to_timedelta])
def test_times_match_their_keys_in_any_unit(convert, unit):
    days = pd.Series(convert([0, 0, 0, 1, 1, 1], unit="D").as_unit(unit))
    assert chosen(tf.GroupLimits(days, {days[0]: 1}, default=2)) == [0, 3, 4]
    assert chosen(tf.GroupLimits(days, {days.to_numpy()[0]: 1}, default=2)) == [0, 3, 4]
