"""Sparse features give what the formulas give on their dense form, and are never made dense."""

import tracemalloc

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.spatial.distance import cdist, pdist

import torchfantom as tf
from tests.support.objectives import nearest, similarity
from torchfantom.sklearn import SubsetSelector

METRICS = ["cosine", "dot", "rbf", "euclidean"]
CHOSEN = [3, 17, 30, 41]


def words(rows, seed, signed=False, width=900):
    """Rows of about 25 entries, after one that is empty."""
    random = np.random.default_rng(seed)
    dense = (random.random((rows, width)) - 0.3 * signed) * (random.random((rows, width)) < 25 / width)
    dense[0] = 0
    return dense


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize("signed", [False, True])
@pytest.mark.parametrize("metric", METRICS)
def test_every_objective(metric, signed, dtype, device):
    x = words(60, 0, signed).astype(dtype)
    member = np.random.default_rng(0).random((60, 3)) < 0.5
    s, among = similarity(x, metric), np.ix_(CHOSEN, CHOSEN)
    shared = s * (member @ member.T.astype(float))
    cases = [
        (tf.FacilityLocation, {"redundancy": 0.1}, s[CHOSEN].max(0).sum() - 0.1 * s[among].sum()),
        (tf.FacilityLocation, {"memory_budget": 2000}, s[CHOSEN].max(0).sum()),
        (tf.GraphCut, {}, s[CHOSEN].sum() - s[among].sum()),
        (tf.GraphCut, {"groups": member}, shared[CHOSEN].sum() - shared[among].sum()),
        (tf.SaturatedCoverage, {}, np.minimum(s[CHOSEN].sum(0), 0.1 * s.sum(0)).sum()),
    ]
    if metric != "euclidean":
        kernel = similarity(x, metric, signed=True)[among]
        cases.append((tf.LogDeterminant, {}, np.linalg.slogdet(kernel + np.eye(4))[1]))
    for objective, options, expected in cases:
        f, dense = (objective(data, metric=metric, device=device, **options) for data in (sp.csr_array(x), x))
        assert f(CHOSEN) == pytest.approx(expected, rel=1e-4)
        result = tf.greedy(f, tf.Cardinality(4))
        assert result.value == pytest.approx(tf.greedy(dense, tf.Cardinality(4)).value, rel=1e-4)


@pytest.mark.parametrize("forms", [(sp.csr_array, sp.coo_array), (sp.csc_array, np.array), (np.array, sp.csr_array)])
@pytest.mark.parametrize("metric", METRICS)
def test_targets_and_neighbors(metric, forms, device):
    x, y = words(60, 0)[1:], words(20, 1)[1:]
    s = similarity(x, metric, y, np.median(cdist(x, y)))
    f = tf.FacilityLocation(forms[0](x), targets=forms[1](y), metric=metric, neighbors=9, device=device)
    assert f(CHOSEN) == pytest.approx(nearest(s, 9)[CHOSEN].max(0).sum())
    assert f.assign(CHOSEN).tolist() == [CHOSEN[best] for best in s[CHOSEN].argmax(0)]


@pytest.mark.parametrize("metric", ["rbf", "euclidean"])
def test_a_column_of_time_stamps_does_not_drown_the_rest(metric):
    x = np.c_[words(60, 0), 1.7e9 + np.arange(60) % 3]
    expected = similarity(x, metric)[CHOSEN].max(0).sum()
    assert tf.FacilityLocation(sp.csr_array(x), metric=metric)(CHOSEN) == pytest.approx(expected, rel=1e-9)


def test_far_rows_are_still_like_each_other():
    x = words(60, 0)
    x[[3, 4], 5] = 1e12
    expected = similarity(x, "rbf", bandwidth=np.median(pdist(x)))[CHOSEN].max(0).sum()
    assert tf.FacilityLocation(sp.csr_array(x), metric="rbf")(CHOSEN) == pytest.approx(expected, rel=1e-9)


@pytest.mark.parametrize("metric", METRICS)
def test_hashed_features_take_little_memory(metric):
    x = sp.random_array((300, 2**24), density=2e-6, rng=np.random.default_rng(0), format="csr")  # 40 GB if dense
    selector = SubsetSelector(5, metric=metric, solver=tf.greedy).fit(x)  # this also compiles
    tracemalloc.start()
    try:
        result = tf.greedy(tf.GraphCut(x, metric=metric), tf.Cardinality(5))
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert (len(selector.indices_), len(result.indices) <= 5, peak < 2**26) == (5, True, True)


@pytest.mark.parametrize("distance", ["euclidean", "sqeuclidean"])
def test_distances_keep_their_digits_beside_copies_time_stamps_and_far_rows(distance, device):
    x = np.c_[words(60, 0), 1.7e9 + np.arange(60) % 3]
    x[[3, 4], 5] = 1e12
    x[18] = x[17]
    f = tf.Medoids(sp.csr_array(x), distance=distance, device=device)
    assert f(CHOSEN) == pytest.approx(-cdist(x[CHOSEN], x, distance).min(0).sum(), rel=1e-9)
    assert f([*CHOSEN, 18]) == f(CHOSEN)
