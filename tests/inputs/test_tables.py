"""polars and pyarrow give what NumPy gives."""

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import torch

import torchfantom as tf
from torchfantom.sklearn import SubsetSelector

X = np.random.default_rng(0).random((6, 4))
SCORES = tf.Modular([6.0, 5.0, 4.0, 3.0, 2.0, 1.0], device="cpu")
FRAMES = {"polars": pl.DataFrame, "table": pa.table, "batch": pa.record_batch}
COLUMNS = {
    "polars": pl.Series,
    "array": pa.array,
    "chunked": lambda values: pa.chunked_array([pa.array(values)[:2], pa.array(values)[2:]]),
}
CODED = {
    "categorical": lambda values: pl.Series(values, dtype=pl.Categorical),
    "dictionary": lambda values: pa.array(values).dictionary_encode(),
    "scalars": lambda values: list(pa.array(values)),
}


def chosen(*constraints, **options):
    return tf.greedy(SCORES, constraints, **options).indices.tolist()


def by_name(matrix):
    return dict(zip("abcdef", matrix.T.tolist(), strict=False))


@pytest.mark.parametrize("kind", [bool, int])
@pytest.mark.parametrize("frame", FRAMES)
def test_a_one_hot_frame_is_read_by_row_and_its_columns_are_the_labels(frame, kind):
    square = np.eye(6, dtype=kind)[[0, 0, 0, 1, 1, 2]]
    assert chosen(tf.GroupLimits(FRAMES[frame](by_name(square)), {"a": 2, "b": 0})) == [0, 1, 5]


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("column", COLUMNS | CODED)
def test_labels_match_their_keys_and_a_missing_one_is_in_no_group(column):
    labels = (COLUMNS | CODED)[column](["a", "a", None, "b", "b", None])
    assert chosen(tf.GroupLimits(labels, {"a": 1}, default=0)) == [0, 2, 5]
    assert chosen(tf.GroupLimits(list("aabbcc"), {pa.scalar("a"): 1, pa.scalar("b"): 0})) == [0, 4, 5]


@pytest.mark.parametrize("column", COLUMNS)
def test_columns_serve_as_any_vector(column):
    form, large = COLUMNS[column], 2**60
    assert chosen(tf.GroupLimits(form([large, large + 1, None, large, large + 1, None]), 1)) == [0, 1, 2, 5]
    assert chosen(tf.GroupLimits(form([["a", "b"], ["b"], [], ["a"], ["c"], ["c"]]), 1)) == [0, 2, 4]
    assert chosen(tf.Knapsack(form([3, 3, 1, 1, 1, 1]), 4), candidates=form([True, True, False] * 2)) == [0, 3]
    assert chosen(tf.Cardinality(3), include=form([5, 4, 3])) == [5, 4, 3]
    assert tf.FacilityLocation(form(X.tolist()))([1, 2]) == pytest.approx(tf.FacilityLocation(X)([1, 2]))
    with pytest.raises(ValueError, match="scores has 1 NaN"):
        tf.Modular(form([1, None, 2]))


@pytest.mark.parametrize("frame", FRAMES)
def test_frames_of_features(frame):
    form = FRAMES[frame]
    for data in (form(by_name(X)), form({"embedding": X.tolist()})):
        assert tf.FacilityLocation(data)([1, 2]) == pytest.approx(tf.FacilityLocation(X)([1, 2]))
    assert tf.FacilityLocation(form({name: np.float32(x) for name, x in by_name(X).items()})).dtype == torch.float32
    with pytest.raises(ValueError, match=r"data .*not real numbers"):
        tf.FacilityLocation(form({"x": [1.0], "name": ["a"]}))


@pytest.mark.parametrize(("frame", "column"), [(pl.DataFrame, pl.Series), (pa.table, pa.array)])
def test_resampling_keeps_the_container(frame, column):
    selector, labels = SubsetSelector(per_class=1, solver=tf.greedy), list("aabbcc")
    expected = selector.fit(X, labels).indices_.tolist()
    rows, classes = selector.fit_resample(frame(by_name(X)), column(labels))
    assert rows.equals(frame(by_name(X[expected])))
    assert classes.equals(column([labels[row] for row in expected]))


@pytest.mark.parametrize("frame", [*FRAMES.values(), pd.DataFrame])
def test_nanoseconds_beside_floats_are_not_rounded_silently(frame):
    data = frame({"time": [2**60 + 1, 2**60 + 2], "x": [0.5, 1.5]})
    with pytest.raises(ValueError, match=r"data holds the integer .* Subtract an offset"):
        tf.FacilityLocation(data, metric="euclidean")


@pytest.mark.parametrize("column", [pd.Series, *COLUMNS.values()])
def test_a_batch_takes_columns_of_ragged_lists(column):
    items, scores = column([[0, 1], [2], [3, 4, 5]]), column([[0.0, 9.0], [0.0], [0.0, 0.0, 9.0]])
    assert tf.batch.greedy(SCORES, 1, items=items, scores=scores).indices.tolist() == [[1], [2], [5]]
