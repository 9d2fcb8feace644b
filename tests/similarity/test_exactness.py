"""What rounding, sparsifying and pickling must not change."""

import pickle
from functools import partial

import numpy as np
import pytest
import scipy.sparse as sp
import torch
from scipy.spatial.distance import cdist, pdist

import torchfantom as tf
from tests.support.breadth import LIGHTLY, crossed
from tests.support.objectives import similarity
from torchfantom.matrices import computed, mirroring, products
from torchfantom.matrices.dense import Dense
from torchfantom.matrices.sparse import Sparse
from torchfantom.similarity.distances import median_distance

METRICS = ["cosine", "dot", "rbf", "euclidean"]
X = np.random.default_rng(0).normal(size=(300, 50))


@pytest.mark.parametrize(
    ("metric", "dtype", "rows_that_fit"), crossed(METRICS, [np.float32, np.float64], [None, 1, 7, 20], one_in=2)
)
def test_no_solver_takes_a_duplicate(metric, dtype, rows_that_fit):
    x = X[np.arange(43) % 10].astype(dtype)
    x[:, 0] = np.where(np.arange(43) % 3, 0.0, -0.0)
    budget = rows_that_fit and rows_that_fit * 43 * x.itemsize
    f = tf.FacilityLocation(x, metric=metric, memory_budget=budget, device="cpu")
    for solver in (tf.greedy, tf.fantom, tf.stochastic_greedy, partial(tf.maximize, **LIGHTLY)):
        assert sorted(item % 10 for item in solver(f, tf.Cardinality(20)).indices.tolist()) == list(range(10))


@pytest.mark.parametrize("budget", [None, 2500])
def test_greedy_takes_no_duplicate_on_any_device(budget, device):
    f = tf.FacilityLocation(X[np.arange(43) % 10], memory_budget=budget, device=device)
    assert sorted(tf.greedy(f).indices.tolist()) == list(range(10))


@pytest.mark.parametrize("options", [{"memory_budget": 200_000}, {"neighbors": 500}, {}], ids=str)
@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_duplicates_gain_nothing_in_long_rows(dtype, options, monkeypatch):
    monkeypatch.setattr(computed, "_TILE_ENTRIES", 2**14)
    f = tf.FacilityLocation(X[np.arange(2111) % 9].astype(dtype), device="cpu", **options)
    assert sorted(item % 9 for item in tf.greedy(f).indices.tolist()) == list(range(9))


@pytest.fixture
def small_mirrored_tiles(monkeypatch):
    monkeypatch.setattr(mirroring, "_LEAST_ITEMS", 0)
    monkeypatch.setattr(mirroring, "_LEAST_FEATURES", 0)
    monkeypatch.setattr(mirroring, "_TILE_COLUMNS", 37)
    monkeypatch.setitem(computed._BLOCK_ROWS, "cpu", 23)


@pytest.mark.usefixtures("small_mirrored_tiles")
@pytest.mark.parametrize("distance", ["euclidean", "sqeuclidean", "manhattan", "cosine", "jaccard"])
def test_mirrored_distances_are_the_whole_ones(distance):
    x = X[np.arange(300) % 290].clip(0)
    distances = cdist(*[x > 0 if distance == "jaccard" else x] * 2, distance.replace("manhattan", "cityblock"))
    result = tf.greedy(tf.Medoids(x, distance=distance, device="cpu"))
    chosen = result.indices.tolist()
    assert sorted(item % 290 for item in chosen) == list(range(290))
    costs = np.minimum.accumulate(distances[chosen]).sum(1)
    assert result.gains[1:].tolist() == pytest.approx(-np.diff(costs), rel=1e-6)
    assert result.value == 0


@pytest.mark.usefixtures("small_mirrored_tiles")
@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize("metric", METRICS)
def test_a_mirrored_similarity_is_the_whole_one(metric, dtype):
    x = X[np.arange(300) % 290].astype(dtype)
    result = tf.greedy(tf.FacilityLocation(x, metric=metric, device="cpu"))
    chosen = result.indices.tolist()
    assert len(chosen) == len({item % 290 for item in chosen})
    s = tf.FacilityLocation(x, metric=metric, memory_budget=10_000, device="cpu")
    values = [s(chosen[:size]) for size in range(20)]
    assert result.gains[:19].tolist() == pytest.approx(np.diff(values), rel=1e-3)
    assert result.value == pytest.approx(similarity(x, metric).max(0).sum(), rel=1e-5)


@pytest.mark.parametrize("form", ["features", "targets", np.array, sp.csr_array])
@pytest.mark.parametrize("metric", METRICS)
def test_assign_looks_beyond_the_neighbors(metric, form, device):
    x, chosen = X[:, :6], [250, 7, 100, 31]
    y = x[::3] + 0.1 if form == "targets" else None
    s = similarity(x, metric, y)
    data, options = (form(s), {"metric": "precomputed"}) if callable(form) else (x, {"metric": metric, "targets": y})
    f = tf.FacilityLocation(data, neighbors=2, device=device, **options)
    assert f.assign(chosen).tolist() == [chosen[best] for best in s[chosen].argmax(0)]


SAMPLES = {
    "plain": X,
    "mostly duplicates": X[np.arange(300) % 100 // 90],
    "one tight cluster": np.r_[X[:280] * 1e-5 + 3, X[:20]],
    "a far row": np.r_[X, X[:1] * 1e12],
    "tiny": X * 1e-25,
}


@pytest.mark.parametrize("form", [Dense, lambda x: Sparse(sp.csr_array(x.numpy()), x.device)], ids=["dense", "sparse"])
@pytest.mark.parametrize(("dtype", "tolerance"), [(np.float32, 2e-5), (np.float64, 1e-12)])
@pytest.mark.parametrize("name", SAMPLES)
def test_the_default_bandwidth_is_the_median_of_the_distances_above_zero(name, dtype, tolerance, form):
    x = SAMPLES[name].astype(dtype)
    items, targets = form(torch.from_numpy(x)), form(torch.from_numpy(x[::4].copy()))
    for pair, distances in (((items, items), pdist(x.astype(float))), ((items, targets), cdist(x, x[::4]))):
        assert median_distance(pair) == pytest.approx(np.median(distances[distances > 0]), rel=tolerance, abs=0)


def test_a_processor_that_drops_digits_is_not_used_for_products(monkeypatch):
    x, mm = torch.from_numpy(np.float32(X)), torch.mm
    monkeypatch.setattr(torch, "mm", lambda a, b, out: mm(a.bfloat16().to(a.dtype), b.bfloat16().to(b.dtype), out=out))
    monkeypatch.setattr(products, "_cpu_drops_digits", products._cpu_drops_digits.__wrapped__)
    torch.set_float32_matmul_precision("medium")
    try:
        found = products.multiply(x[:7], x, x.new_empty(7, 300))
    finally:
        torch.set_float32_matmul_precision("highest")
    assert found.numpy() == pytest.approx(X[:7] @ X.T, abs=2e-5)


@pytest.mark.parametrize(("least", "accepted"), [(0.0, True), (-1.0, False)])
def test_a_kernel_of_several_panels_is_checked_whole(least, accepted, device):
    basis = np.linalg.qr(np.random.default_rng(0).normal(size=(700, 700)))[0]
    kernel = basis * np.r_[least, np.linspace(1, 9, 699)] @ basis.T
    if accepted:
        assert tf.LogDeterminant(kernel, metric="precomputed", device=device).n == 700
    else:
        with pytest.raises(ValueError, match="negative eigenvalue"):
            tf.LogDeterminant(kernel, metric="precomputed", device=device)


@pytest.mark.parametrize(
    "build",
    [
        lambda x: tf.FacilityLocation(x, redundancy=0.01, device="cpu"),
        lambda x: tf.FacilityLocation(sp.csr_array(x * (x > 1.5)), metric="rbf", device="cpu"),
        lambda x: tf.GraphCut(x, neighbors=20, device="cpu"),
        lambda x: tf.GraphCut(x, groups=x[:, :3] > 0, device="cpu") + tf.LogDeterminant(x, device="cpu"),
        lambda x: tf.SaturatedCoverage(x, device="cpu"),
    ],
)
def test_a_pickle_holds_no_similarity_and_still_solves(build):
    f = build(np.random.default_rng(0).normal(size=(1000, 12)))
    before = len(pickle.dumps(f))
    expected = tf.greedy(f, tf.Cardinality(5))
    assert len(pickle.dumps(f)) == pytest.approx(before, rel=0.01)
    assert before < 1000 * 1000
    assert tf.greedy(pickle.loads(pickle.dumps(f)), tf.Cardinality(5)).value == expected.value
