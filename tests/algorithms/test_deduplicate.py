"""`deduplicate` beside its definition."""

import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp
import torch
from scipy.spatial.distance import cdist
from torch.overrides import TorchFunctionMode

import torchfantom as tf
from tests.support.objectives import similarity
from torchfantom.algorithms import deduplication


@pytest.fixture(autouse=True)
def many_blocks(monkeypatch):
    monkeypatch.setattr(deduplication, "_BLOCK_ROWS", {"cpu": 40, "cuda": 90})
    monkeypatch.setattr(deduplication, "_TILE_ROWS", {"cpu": 30, "cuda": 200})
    monkeypatch.setattr(deduplication, "_FEW_ROWS", 50)


def keepers(similarities, threshold, order=None):
    keeper, kept = np.arange(len(similarities)), []
    for row in keeper.copy() if order is None else order:
        if kept and similarities[row, kept].max() >= threshold:
            keeper[row] = kept[similarities[row, kept].argmax()]
        else:
            kept.append(row)
    return keeper.tolist()


def near_copies(features=40, n=400):
    random = np.random.default_rng(0)
    originals = random.normal(size=(n // 4, features))[random.integers(n // 4, size=n)]
    return (originals + random.random((n, 1)) * 0.6 * random.normal(size=(n, features))).astype(np.float32)


@pytest.mark.parametrize("form", [np.asarray, np.float64, sp.csr_array])
@pytest.mark.parametrize(("metric", "threshold"), [("cosine", 0.95), ("cosine", 0.2), ("dot", 38), ("rbf", 0.97)])
def test_it_follows_the_definition(metric, threshold, form):
    x, scores = near_copies(), np.random.default_rng(1).integers(50, size=400)
    expected = keepers(similarity(x, metric), threshold, np.argsort(-scores, kind="stable"))
    assert 5 < len(set(expected)) < 380
    assert tf.deduplicate(form(x), threshold, metric=metric, scores=scores).tolist() == expected


@pytest.mark.parametrize("form", [np.asarray, sp.csr_array])
def test_fingerprints_and_precomputed_similarities(form, route):
    bits = near_copies(n=200) > 1
    shared = 1 - cdist(bits, bits, "jaccard")
    assert tf.deduplicate(form(bits), 0.6, metric="jaccard").tolist() == keepers(shared.round(9), 0.6)
    assert tf.deduplicate(form(np.triu(shared)), 0.55, metric="precomputed").tolist() == keepers(shared, 0.55)


@pytest.mark.parametrize("rank", [2, 40], ids=["in a plane", "in all directions"])
def test_pairs_closer_to_the_threshold_than_float32_can_tell(rank):
    random = np.random.default_rng(2)
    basis = np.linalg.qr(random.normal(size=(200, 40, 2) if rank > 2 else (1, 40, 2)))[0]
    angles = random.random((200, 1)) * 6 + [0, np.arccos(0.99999)]
    x = (np.stack([np.cos(angles), np.sin(angles)], 2) @ basis.transpose(0, 2, 1)).reshape(400, 40).astype(np.float32)
    expected = keepers(similarity(x, "cosine"), 0.99999)
    assert 50 < sum(np.array(expected) != np.arange(400)) < 300
    assert tf.deduplicate(x, 0.99999).tolist() == expected


def test_a_threshold_of_one_removes_exact_copies_and_no_zero_row():
    x = np.concatenate([near_copies(), 4 * near_copies(), np.zeros((2, 40), np.float32)])
    assert tf.deduplicate(x, 1).tolist() == [*range(400), *range(400), 800, 801]
    assert tf.deduplicate(np.zeros((400, 40))).tolist() == list(range(400))


def test_any_form_of_input():
    x = near_copies(n=60)
    expected = keepers(similarity(x, "cosine"), 0.9)
    for form, kind in [(np.ndarray.tolist, np.ndarray), (pd.DataFrame, np.ndarray), (torch.tensor, torch.Tensor)]:
        keeper = tf.deduplicate(form(x), 0.9)
        assert (type(keeper), keeper.tolist()) == (kind, expected)
    assert tf.deduplicate([]).tolist() == tf.deduplicate(np.ones((0, 40))).tolist() == []


@pytest.mark.parametrize("form", [lambda x: torch.tensor(x, device="cuda"), sp.csr_array])
def test_on_a_gpu(form, pretend_gpu):
    x = near_copies()
    x *= np.abs(x) > 1.5
    assert tf.deduplicate(form(x), 0.8).tolist() == keepers(similarity(x, "cosine"), 0.8)


def test_no_tensor_is_larger_than_the_data():
    sizes = []

    class Sizes(TorchFunctionMode):
        def __torch_function__(self, function, types, args=(), kwargs=None):
            result = function(*args, **kwargs or {})
            sizes.append(result.numel() if isinstance(result, torch.Tensor) else 0)
            return result

    with Sizes():
        tf.deduplicate(near_copies())
    assert max(sizes) == 400 * 40


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"data": np.full((3, 4), np.nan)}, "data has 12 NaN"),
        ({"data": np.ones(3)}, "data has shape"),
        ({"data": np.ones((3, 4)), "metric": "precomputed"}, "Pass a square matrix"),
        ({"threshold": 95}, "threshold is 95"),
        ({"threshold": 0}, "threshold is 0"),
        ({"metric": "hamming"}, "metric='hamming'"),
        ({"scores": [1, 2]}, "scores has length 2"),
        ({"scores": [1, 2, np.nan, 3]}, "scores has 1 NaN"),
    ],
)
def test_bad_input_is_named(changes, words):
    with pytest.raises(ValueError, match=words):
        tf.deduplicate(**{"data": np.eye(4)} | changes)
