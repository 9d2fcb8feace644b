"""`rerank` beside its formula, written naively."""

import numpy as np
import pandas as pd
import pytest
import torch

import torchfantom as tf
from tests.support.objectives import similarity

RANDOM = np.random.default_rng(0)
LISTS = (RANDOM.normal(size=(20, 30, 12)) + 1).astype(np.float32)
SCORES, COSTS, GROUPS = RANDOM.random((20, 30)), RANDOM.integers(1, 9, (20, 30)), RANDOM.integers(4, size=(20, 30))


def naive(rows, scores, k, diversity, fits=lambda items: True):
    kernel, chosen = similarity(rows, "cosine", signed=True) + 1e-3 * np.eye(len(rows)), []

    def value(items):
        volume = np.linalg.slogdet(kernel[np.ix_(items, items)])[1]
        return round((1 - diversity) * scores[items].sum() / scores.std() + diversity * volume, 9)

    while len(chosen) < k and (free := [j for j in range(len(rows)) if j not in chosen and fits([*chosen, j])]):
        chosen.append(max(free, key=lambda item: value([*chosen, item])))
    return chosen


@pytest.mark.parametrize("diversity", [0, 0.2, 0.5, 0.9, 1])
def test_one_list_and_a_batch_follow_the_formula(diversity, route):
    expected = [naive(rows, scores, 6, diversity) for rows, scores in zip(LISTS, SCORES, strict=True)]
    assert tf.rerank(LISTS, SCORES, 6, diversity=diversity).tolist() == expected
    assert tf.rerank(LISTS[3], SCORES[3], 6, diversity=diversity).tolist() == expected[3]


@pytest.mark.parametrize(("factor", "shift"), [(1e-200, 0), (40, -90), (1.7e308, 0), (1, 1e6)])
def test_the_scale_of_scores_and_rows_changes_nothing(factor, shift):
    rows = LISTS[0] * np.logspace(-30, 30, 30)[:, None]
    assert tf.rerank(rows, (2 * SCORES[0] - 1) * factor + shift, 8).tolist() == naive(LISTS[0], SCORES[0], 8, 0.5)


def test_no_diversity_is_the_top_k_however_close_the_scores():
    assert tf.rerank(np.ones((4, 2)), [1e-30, 1e30, 3e-30, 2e-30], 4, diversity=0).tolist() == [1, 2, 3, 0]


def test_copies_zero_rows_and_equal_scores_still_fill_the_list(route):
    rows = np.array([[1.0, 0], [1, 0], [0, 0], [0, 1], [1, 0]])
    assert tf.rerank(rows, np.ones(5), 9)[:2].tolist() == [0, 3]
    assert np.sort(tf.rerank([rows], [np.ones(5)], 7)).tolist() == [[-1, -1, 0, 1, 2, 3, 4]]


@pytest.mark.parametrize(
    ("shape", "k", "expected"),
    [((0,), 3, (0,)), ((2, 0), 3, (2, 3)), ((0, 5), 3, (0, 3)), ((5,), 0, (0,)), ((2, 5), 0, (2, 0))],
)
def test_nothing_to_choose(shape, k, expected):
    picks = tf.rerank(np.ones((*shape, 4)), np.ones(shape), k)
    assert (picks.shape, picks.dtype, (picks == -1).all()) == (expected, np.int64, True)
    assert tf.rerank([], [], 3).tolist() == []


def test_each_list_keeps_its_own_groups(route):
    found = tf.rerank(LISTS, SCORES, 9, groups=np.array(list("abcd"))[GROUPS], per_group=2)
    for rows, scores, groups, picks in zip(LISTS[:5], SCORES, GROUPS, found.tolist(), strict=False):
        assert picks == [*naive(rows, scores, 9, 0.5, lambda items, own=groups: np.bincount(own[items]).max() <= 2), -1]


@pytest.mark.parametrize("budget", [0, 7, 14, 100])
def test_a_budget_buys_as_many_rows_as_it_can(budget, route):
    found = tf.rerank(LISTS[:4], SCORES[:4], 6, costs=COSTS[:4], budget=budget)
    for rows, scores, costs, padded in zip(LISTS, SCORES, COSTS, found, strict=False):
        picks = padded[padded >= 0]
        assert costs[picks].sum() <= budget
        assert len(set(picks)) == (np.sort(costs)[:6].cumsum() <= budget).sum()
        assert picks.tolist() == tf.rerank(rows, scores, 6, costs=costs, budget=budget).tolist()


def test_any_form_of_input(device):
    limits = {"groups": GROUPS[0], "costs": COSTS[0]}
    expected = tf.rerank(LISTS[0], SCORES[0], 5, per_group=2, budget=20, **limits).tolist()
    forms = {
        np.ndarray.tolist: np.ndarray,
        lambda array: (pd.DataFrame if array.ndim > 1 else pd.Series)(array, index=range(30, 0, -1)): np.ndarray,
        lambda array: torch.tensor(array, device=device, requires_grad=array.ndim > 1): torch.Tensor,
    }
    for form, kind in forms.items():
        own = {name: form(value) for name, value in limits.items()}
        picks = tf.rerank(form(LISTS[0]), form(SCORES[0]), 5, per_group=2, budget=20, **own)
        assert (type(picks), picks.tolist()) == (kind, expected)


def test_a_gpu_gives_the_cpus_answer(pretend_gpu):
    limits = {"groups": GROUPS[:3], "per_group": 2, "costs": COSTS[:3], "budget": 16}
    found, expected = (tf.rerank(torch.tensor(LISTS[:3], device=on), SCORES[:3], 6, **limits) for on in ("cuda", "cpu"))
    assert (found.is_cuda, found.tolist()) == (True, expected.tolist())


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"embeddings": np.where(np.arange(30)[:, None] == 29, np.nan, LISTS[0])}, "embeddings has 12 NaN"),
        ({"embeddings": np.where(LISTS.max() == LISTS, np.inf, LISTS), "scores": SCORES}, "embeddings has 1 NaN"),
        ({"embeddings": LISTS[0, :, 0]}, "embeddings has shape"),
        ({"scores": SCORES[0] * np.nan}, "scores has 30 NaN"),
        ({"scores": SCORES[0, 1:]}, "scores has shape"),
        ({"scores": SCORES}, "scores has shape"),
        ({"k": -1}, "k is -1"),
        ({"diversity": 1.5}, "diversity is 1.5"),
        ({"diversity": np.nan}, "diversity is NaN"),
        ({"groups": GROUPS[0]}, "groups and per_group"),
        ({"budget": 3}, "costs and budget"),
        ({"groups": GROUPS[0, 1:], "per_group": 1}, "groups has shape"),
        ({"costs": -COSTS[0], "budget": 3}, "costs has 30 negative"),
    ],
)
def test_bad_input_is_named(changes, words, route):
    with pytest.raises(ValueError, match=words):
        tf.rerank(**{"embeddings": LISTS[0], "scores": SCORES[0], "k": 3} | changes)


def unit(rows):
    return rows / np.linalg.norm(rows, axis=-1, keepdims=True)


def maximal_marginal_relevance(documents, relevance, k):
    chosen = [relevance.argmax()]
    while len(chosen) < k:
        scores = relevance - (documents @ documents[chosen].T).max(1)
        scores[chosen] = -np.inf
        chosen.append(scores.argmax())
    return chosen


@pytest.mark.parametrize("likeness", [1, 0.95, 0.85, 0.8], ids="cosine {}".format)
@pytest.mark.parametrize("topics", [10, 1000])
def test_a_high_diversity_is_as_free_of_paraphrases_as_mmr(likeness, topics):
    originals, relevances = np.zeros((2, 2))
    for random in map(np.random.default_rng, range(100, 110)):
        texts = unit(
            random.normal(size=(topics, 96))[random.integers(topics, size=500)] + random.normal(size=(500, 96))
        )
        source = np.repeat(np.arange(500), 4)
        documents = unit(likeness**0.5 * texts[source] + (1 - likeness) ** 0.5 * unit(random.normal(size=(2000, 96))))
        relevance = documents @ unit(texts[:2].sum(0))
        fetched = np.argsort(-relevance)[:200]
        shortlist = documents[fetched], relevance[fetched], 10
        for place, chosen in enumerate([tf.rerank(*shortlist, diversity=0.9), maximal_marginal_relevance(*shortlist)]):
            originals[place] += len(set(source[fetched[chosen]]))
            relevances[place] += relevance[fetched[chosen]].sum()
    assert originals[0] >= originals[1]
    assert relevances[0] >= 0.95 * relevances[1]
