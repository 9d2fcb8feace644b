"""Similarities that are computed on demand or sparsified, and jobs that are too large."""

from types import SimpleNamespace

import numpy as np
import pytest
import scipy.sparse as sp
import torch

import torchfantom as tf
from tests.support.objectives import nearest, similarity
from torchfantom.matrices import computed, effort
from torchfantom.matrices.metric import Metric
from torchfantom.objectives.base import as_term
from torchfantom.runtime import memory
from torchfantom.similarity import inverted_file, neighbors

X = np.random.default_rng(0).normal(size=(2500, 8))


@pytest.fixture
def rows_computed(monkeypatch):
    counts, finish = [], Metric.finish
    monkeypatch.setattr(Metric, "finish", lambda metric, block: (counts.append(len(block)), finish(metric, block))[1])
    return counts


@pytest.mark.parametrize("metric", ["cosine", "dot", "rbf", "euclidean"])
@pytest.mark.parametrize("solver", [tf.greedy, tf.fantom])
def test_rows_on_demand_give_the_same_answer(metric, solver, device, monkeypatch):
    monkeypatch.setattr(computed, "_TILE_ENTRIES", 2**15)
    limits = [tf.Cardinality(12), tf.Knapsack(X[:, 0] ** 2, 3)]
    stored, on_demand = (
        solver(
            tf.FacilityLocation(X, metric=metric, memory_budget=size, device=device),
            limits,
            candidates=range(0, 2500, 9),
        )
        for size in (None, 10**6)
    )
    assert on_demand.indices.tolist() == stored.indices.tolist()
    assert on_demand.value == pytest.approx(stored.value)


def test_only_the_candidates_rows_are_computed_and_only_once(rows_computed):
    f = tf.FacilityLocation(X, redundancy=0.1)
    for solver in (tf.greedy, tf.fantom):
        solver(f, tf.Cardinality(5), candidates=range(100))
    assert sum(rows_computed) == 100


def test_a_graph_cut_of_non_negative_features_computes_no_rows(rows_computed):
    assert tf.maximize(tf.GraphCut(X**2, groups=X > 0), tf.Cardinality(5)).value > 0
    assert not rows_computed


def test_duplicates_gain_nothing_when_rows_are_computed_on_demand():
    x = np.repeat(np.float32(X[:6]), 20, axis=0)
    assert len(tf.greedy(tf.FacilityLocation(x, memory_budget=20_000, device="cpu")).indices) == 6


def test_reduced_precision_settings_do_not_reach_the_similarity(device):
    x = np.random.default_rng(0).normal(size=(64, 64)).astype(np.float32)
    torch.set_float32_matmul_precision("medium")
    try:
        with torch.autocast(device, torch.bfloat16):
            result = tf.greedy(tf.FacilityLocation(x, device=device), tf.Cardinality(5))
    finally:
        torch.set_float32_matmul_precision("highest")
    assert result.value == pytest.approx(similarity(x, "cosine")[result.indices.tolist()].max(0).sum(), rel=1e-6)


def test_a_narrow_rbf_on_float32_stays_accurate():
    x = np.float32(np.r_[X[:20] * 1e-3, X[:20] * 1e-3 + 100])
    expected = similarity(x, "rbf", bandwidth=2e-3)[[0, 25]].max(0).sum()
    assert tf.FacilityLocation(x, metric="rbf", bandwidth=2e-3)([0, 25]) == pytest.approx(expected, rel=1e-4)


def test_the_largest_distance_is_exact_although_pairs_are_skipped():
    assert tf.FacilityLocation(X, metric="euclidean")([0]) == pytest.approx(similarity(X, "euclidean")[0].sum())


@pytest.mark.parametrize("form", [np.array, sp.csr_array])
@pytest.mark.parametrize("count", [1, 4, 1000])
def test_neighbors_break_ties_by_index(form, count, device):
    s = np.random.default_rng(0).integers(30, size=(403, 20)).astype(float)
    f = tf.FacilityLocation(form(s), metric="precomputed", neighbors=count, device=device)
    assert np.array_equal(as_term(f).parts()[0][1].matrix.host.toarray(), nearest(s, count))


@pytest.mark.parametrize("metric", ["cosine", "dot", "rbf", "euclidean"])
def test_faiss_finds_nearly_the_exact_neighbors(metric, monkeypatch):
    pytest.importorskip("faiss")

    def build():
        return as_term(tf.FacilityLocation(X, metric=metric, neighbors=5, device="cpu")).parts()[0][1].matrix.host

    exact = build()
    monkeypatch.setitem(neighbors._INDEX_COST, "cpu", 0)
    monkeypatch.setattr(inverted_file, "_LIST_LENGTH", 40)
    monkeypatch.setattr(neighbors, "_search_exact", None)
    found, again = build(), build()
    shared = (found > 0).multiply(exact > 0)
    assert shared.sum() > 0.97 * exact.nnz
    assert abs(found.multiply(shared) - exact.multiply(shared)).max() < 1e-9
    assert (found != again).nnz == 0


def test_on_macos_faiss_is_not_loaded_unasked(monkeypatch):
    monkeypatch.setitem(neighbors._INDEX_COST, "cpu", 0)
    monkeypatch.setattr(neighbors, "sys", SimpleNamespace(platform="darwin", modules={}))
    monkeypatch.setattr(neighbors, "search_faiss", lambda *_: pytest.fail("FAISS was loaded"))
    assert tf.FacilityLocation(X, neighbors=3, device="cpu")([0]) > 0


def test_a_job_that_cannot_fit_is_refused_with_its_size_and_a_way_out(monkeypatch):
    with pytest.raises(MemoryError, match=r"19\.5 KiB, but memory_budget is 100 bytes\. Raise memory_budget"):
        tf.greedy(tf.FacilityLocation(X, memory_budget=100))
    monkeypatch.setattr(memory, "free_bytes", lambda device: 2**25)
    with pytest.raises(MemoryError, match=r"neighbors=2000 needs 114\.4 MiB.*Lower neighbors"):
        tf.FacilityLocation(X, neighbors=2000)
    with pytest.raises(MemoryError, match=r"2500 items needs .* MiB.*Cardinality"):
        tf.greedy(tf.LogDeterminant(X))


def test_a_job_of_hours_says_so_before_it_starts(monkeypatch, rows_computed):
    monkeypatch.setattr(effort, "_LONG_SECONDS", 1e-4)
    with pytest.warns(UserWarning, match="hours.*neighbors=.*stochastic_greedy"):
        as_term(tf.FacilityLocation(X, memory_budget=10**6)).prepare(np.arange(2500), None)
    assert not rows_computed
