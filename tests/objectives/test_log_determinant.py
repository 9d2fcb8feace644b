"""Greedy on relevance plus a log-determinant, beside greedy on determinants."""

import pickle

import numpy as np
import pytest

import torchfantom as tf
from tests.support.objectives import similarity
from torchfantom import batch
from torchfantom.kernels import compiled

N, SIZE = 30, 8


def by_determinants(kernel, scores, weight, candidates):
    def value(items):
        return scores[items].sum() + weight * np.linalg.slogdet(kernel[np.ix_(items, items)])[1]

    chosen, gains = [], []
    while len(chosen) < SIZE and (rest := [item for item in candidates if item not in chosen]):
        each = [round(value([*chosen, item]) - value(chosen), 11) for item in rest]
        if max(each) <= 0:
            break
        chosen.append(rest[np.argmax(each)])
        gains.append(max(each))
    return chosen, gains


def kernel_of(x, metric):
    rows = x / np.maximum(np.linalg.norm(x, axis=1, keepdims=True), 1e-300) if metric == "cosine" else x
    return similarity(x, "rbf", bandwidth=2) if metric == "rbf" else rows @ rows.T


@pytest.mark.parametrize("metric", ["cosine", "dot", "rbf"])
@pytest.mark.parametrize("ridge", [0.05, 1.0])
def test_it_is_greedy(metric, ridge, route):
    options = {"metric": metric, "ridge": ridge, "device": "cpu"} | ({"bandwidth": 2} if metric == "rbf" else {})
    for seed in range(12):
        random = np.random.default_rng(seed)
        x, scores, weight = random.normal(size=(N, 5)), random.normal(0.3, seed % 3, N), [1, 0.3][seed % 2]
        x[7], x[11] = x[3], x[11] * (seed % 2)
        candidates = np.flatnonzero(random.random(N) < 0.8).tolist()
        chosen, gains = by_determinants(kernel_of(x, metric) + ridge * np.eye(N), scores, weight, candidates)
        diversity = weight * tf.LogDeterminant(x, **options)
        half = 0.5 * tf.Modular(scores, device="cpu")
        result = tf.greedy(half + diversity + half, tf.Cardinality(SIZE), candidates=candidates)
        (listed,) = batch.greedy(
            diversity, tf.Cardinality(SIZE), items=[[-1, *candidates]], scores=[[9, *scores[candidates]]]
        )
        for found in (result, listed):
            assert found.indices.tolist() == chosen
            assert found.gains.tolist() == pytest.approx(gains)
            assert found.value == pytest.approx(sum(gains))


def test_without_a_ridge_it_stops_at_the_rank(route):
    x = 10 * np.random.default_rng(0).normal(size=(N, 3))
    assert len(tf.greedy(tf.LogDeterminant(x, metric="dot", ridge=0, device="cpu"), tf.Cardinality(9)).indices) == 3


def test_a_large_batch_over_the_whole_catalogue_is_what_the_tensor_path_finds(monkeypatch, needs_kernels):
    random = np.random.default_rng(0)
    f, scores = tf.LogDeterminant(random.normal(size=(500, 40)), device="cpu"), random.normal(size=(300, 500))
    scores[5] = -9
    ours = batch.greedy(f, tf.Cardinality(20), scores=scores)
    monkeypatch.setattr(compiled, "IN_USE", False)
    assert ours.indices.tolist() == batch.greedy(f, tf.Cardinality(20), scores=scores).indices.tolist()
    assert ours.sizes[5] == 0


def test_a_pickle_holds_the_features_once():
    f = tf.LogDeterminant(np.random.default_rng(0).normal(size=(N, 500)), device="cpu")
    before = len(pickle.dumps(f))
    value = tf.greedy(f, tf.Cardinality(3)).value
    assert len(pickle.dumps(f)) < 1.1 * before
    assert tf.greedy(pickle.loads(pickle.dumps(f)), tf.Cardinality(3)).value == value
