import numpy as np
import pytest

import torchfantom as tf
from tests.support.objectives import OBJECTIVES
from tests.support.problems import make
from torchfantom.algorithms import best_subset
from torchfantom.objectives.base import as_term

WITHOUT_TIES = [
    "eq2 dot+",
    "eq2 cosine",
    "eq4 dense",
    "eq4 dot",
    "revenue sqrt",
    "feature based sqrt",
    "modular",
    "sum",
]


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("constraints", ["groups and two knapsacks", "everything", "overlapping"])
@pytest.mark.parametrize("objective", WITHOUT_TIES)
def test_batched_solvers_equal_sequential_ones(objective, constraints, seed, device):
    f, plain = make(objective, constraints, seed, n=14, device=device)
    limits, threshold = plain.constraints, 0.8 * plain.value(plain.greedy())
    assert tf.greedy(f, limits).indices.tolist() == plain.greedy()
    assert tf.density_greedy(f, limits).indices.tolist() == plain.greedy(density=True)
    alone = max(map(plain.value, [plain.greedy(threshold), *plain.singles()]))
    assert tf.threshold_greedy(f, limits, threshold=threshold).value == pytest.approx(alone)
    assert tf.iterated_threshold_greedy(f, limits, threshold=threshold).value == pytest.approx(
        plain.iterated(threshold)
    )
    assert tf.fantom(f, limits, epsilon=0.2).value == pytest.approx(plain.fantom(0.2))


@pytest.mark.parametrize("objective", OBJECTIVES)
def test_the_guarantee_holds_against_brute_force(objective):
    f, plain = make(objective, "groups and two knapsacks", 5)
    result, p = tf.fantom(f, plain.constraints), plain.p
    if as_term(f).nonnegative:
        assert result.guarantee == pytest.approx(p / (1.1 * (p + 1) * (2 * p + 5)))
        assert result.value >= result.guarantee * plain.optimum()
    else:
        assert result.guarantee is None


def test_when_there_is_a_guarantee():
    x, groups = np.random.default_rng(0).random((6, 2)), tf.GroupLimits([[0, 1], [0], [1], [2], [2], []], 1)
    f = tf.FacilityLocation(x, redundancy=1 / 6)
    assert tf.fantom(f).guarantee == pytest.approx(1 / 6)
    assert tf.fantom(f, [groups, tf.Cardinality(2)]).guarantee == pytest.approx(2 / 15)
    assert tf.fantom(f, groups, candidates=[1, 2, 3]).guarantee == pytest.approx(1 / 6)
    assert tf.fantom(f, groups, p=3).guarantee == pytest.approx(3 / 28)
    assert tf.fantom(f, groups, p=1).guarantee is None
    assert tf.fantom(tf.FacilityLocation(x, redundancy=0.5)).guarantee is None
    assert tf.fantom(tf.GraphCut(x, redundancy=1.5)).guarantee is None


def test_the_papers_example_against_greedy():
    m = 20
    f = tf.Modular([1.01] * m + [1.0] * m)
    limits = [tf.GroupLimits([*range(m)] * 2, 1), tf.Knapsack([1 - 0.5 / m] * m + [1 / m] * m, 1)]
    assert tf.greedy(f, limits).value == pytest.approx(1.01)
    assert tf.fantom(f, limits).value == m


def test_the_papers_example_against_density_greedy():
    f = tf.Modular([0.01, 0.01, 1.0, 1.0])
    limits = [tf.GroupLimits([0, 1, 0, 1], 1), tf.Knapsack([0.0049, 0.0049, 0.5, 0.5], 1)]
    assert tf.density_greedy(f, limits).value == pytest.approx(0.02)
    assert tf.fantom(f, limits).value == 2


@pytest.mark.parametrize("enumerated", [10, 0], ids=["enumeration", "double greedy"])
def test_the_unconstrained_step_drops_an_item_that_has_turned_harmful(enumerated, monkeypatch):
    monkeypatch.setattr(best_subset, "_MOST_ENUMERATED", enumerated)
    # Item 0 is taken first, and then all that it covers is covered again, while its fee remains.
    f = tf.SetCover([[1, 1, 1, 1, 0, 0], [1, 1, 0, 0, 1, 0], [0, 0, 1, 1, 0, 1]]) + tf.Modular([-0.5, 0.0, 0.0])
    assert tf.greedy(f).value == 5.5
    assert tf.fantom(f).indices.tolist() == [1, 2]
    assert tf.fantom(f, include=[0]).value == 5.5


def test_the_best_singleton_is_a_candidate():
    result = tf.threshold_greedy(tf.Modular([10.0, 1.0]), tf.Knapsack([1, 0.01], 1), threshold=50)
    assert result.indices.tolist() == [0]
