"""The baselines, and the kinds of fault that other libraries' greedy optimizers have had."""

import numpy as np
import pytest
import scipy.sparse as sp

import torchfantom as tf
from tests.support.problems import make


def test_ties_go_to_the_lowest_index(device):
    assert tf.greedy(tf.Modular(np.ones(500), device=device), tf.Cardinality(7)).indices.tolist() == [*range(7)]
    blocks = np.kron(np.eye(5), np.ones((40, 40)))
    result = tf.greedy(tf.FacilityLocation(blocks, metric="precomputed", device=device))
    assert result.indices.tolist() == [0, 40, 80, 120, 160]


@pytest.mark.parametrize("seed", range(3))
def test_sparse_kernels_with_many_ties_give_distinct_items_and_falling_gains(seed, device):
    kernel = sp.csr_array(np.random.default_rng(seed).random((300, 300)) < 0.02)
    result = tf.greedy(tf.FacilityLocation(kernel, metric="precomputed", device=device), tf.Cardinality(300))
    assert len(set(result.indices.tolist())) == len(result.indices) < 300
    assert (result.gains.diff() <= 0).all()
    assert result.value == (kernel.sum(0) > 0).sum()


def test_a_short_set_says_why():
    f = tf.Modular([1.0, -1.0, 1.0])
    assert "positive gain" in repr(tf.greedy(f, tf.Cardinality(3)))
    assert "fits the constraints" in tf.greedy(f, [tf.Cardinality(3), tf.Knapsack([1, 1, 1], 1)]).reason
    assert tf.greedy(f, tf.Cardinality(2)).reason is None


def test_limits_above_n_are_accepted():
    limits = [tf.Cardinality(10**30), tf.Knapsack([1, 1], 1e9), tf.GroupLimits([0, 0], 10**30)]
    assert tf.maximize(tf.Modular([1.0, 2.0]), limits).value == 3


def test_a_fortran_ordered_kernel_is_not_transposed():
    kernel = np.asfortranarray([[1.0, 1.0, 1.0], [0, 0, 1], [0, 0, 1.5]])
    assert tf.greedy(tf.FacilityLocation(kernel, metric="precomputed"), tf.Cardinality(1)).indices.tolist() == [0]


@pytest.mark.parametrize("objective", ["eq4 dense", "eq2 cosine", "log det, small ridge", "saturated cosine", "sum"])
def test_greedy_continues_from_included_items(objective, device):
    f, plain = make(objective, "cardinality", 1, n=20, device=device)
    assert tf.greedy(f, plain.constraints, include=[7]).indices.tolist() == plain.greedy(include=[7])


def test_stochastic_greedy_is_near_greedy_with_fewer_gains(device):
    f = tf.FacilityLocation(np.random.default_rng(0).normal(size=(1000, 8)), device=device)
    exact, (first, second) = (
        tf.greedy(f, tf.Cardinality(20)),
        (tf.stochastic_greedy(f, tf.Cardinality(20), seed=seed) for seed in (0, 1)),
    )
    assert first.value > 0.97 * exact.value
    assert first.queries == pytest.approx(1000 * np.log(10), rel=0.02)
    assert first.indices.tolist() != second.indices.tolist()


def test_stochastic_greedy_finds_rare_useful_items_and_respects_costs():
    scores = np.where(np.arange(500) % 100 == 0, 1.0, -1.0)
    assert tf.stochastic_greedy(tf.Modular(scores), tf.Cardinality(100)).value == 5
    assert tf.stochastic_greedy(tf.Modular(scores), tf.Knapsack(np.full(500, 2), 7)).value == 3


def test_progress_moves_while_the_similarity_is_built(capsys):
    f = tf.FacilityLocation(np.random.default_rng(0).normal(size=(50, 3)))
    tf.greedy(f, tf.Cardinality(3), progress=True)
    shown = capsys.readouterr()
    assert "similarity: 100%" in shown.err
    assert "choosing" in shown.err
    tf.maximize(f, tf.Cardinality(3))
    assert capsys.readouterr() == ("", "")
