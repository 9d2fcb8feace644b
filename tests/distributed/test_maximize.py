"""Three real processes on loopback."""

import json
import os
import subprocess
import sys

import numpy as np
import pytest

import torchfantom as tf
from tests.distributed import worker
from tests.support.breadth import only_if_all, sampled
from torchfantom import distributed

OBJECTIVES = sampled(worker.OBJECTIVES, one_in=3)
WISHES = sampled(worker.WISHES, one_in=2)
ERRORS = {
    "bad length": "ValueError: On rank 1: costs of Knapsack has length 89",
    "other budget": "ValueError: The ranks disagree on constraints",
    "other objective": "ValueError: On rank 2: objective is a LogDeterminant",
    "too high a minimum": "is 1 for the group 'e', which has only 0 candidates",
    "other minimum": "ValueError: The ranks disagree on constraints",
    "local distinct": "has a Distinct whose measure",
    "oracle": "has an IndependenceSystem",
    "known": "groups, query or known",
    "local metric": "explicit bandwidth",
    "too much included": "ValueError: include is infeasible",
}


def launch(folder, *names):
    environment = os.environ | {
        "GLOO_SOCKET_IFNAME": "lo0" if sys.platform == "darwin" else "lo",
        "OMP_NUM_THREADS": "1",
    }
    ranks = [
        subprocess.Popen([sys.executable, worker.__file__, folder, str(rank), *names], env=environment)
        for rank in range(3)
    ]
    try:
        for rank in ranks:
            rank.wait(600)
    finally:
        for rank in ranks:
            rank.kill()
    return [json.loads(path.read_text()) for path in sorted(folder.glob("*.json"))]


@pytest.fixture(scope="module")
def outcomes(tmp_path_factory):
    groups = "subgroup", "a subgroup without Gloo", "a slow leader"
    others = "include", "nothing", "no winners with groups", "approximate", "dull items"
    return launch(tmp_path_factory.mktemp("ranks"), *ERRORS, *OBJECTIVES, *WISHES, *groups, *others)


def agreed(outcomes, name):
    assert outcomes[0][name] == outcomes[1][name] == outcomes[2][name]
    return outcomes[0][name]


@pytest.mark.parametrize("name", OBJECTIVES)
def test_ranks_agree_on_a_feasible_set_near_one_machines(outcomes, name):
    result, (x, labels, costs) = agreed(outcomes, name), worker.data()
    f, chosen = worker.OBJECTIVES[name](x, labels), result["indices"]
    assert len(set(chosen)) == len(chosen) <= 8
    assert costs[chosen].sum() <= 2
    assert all((labels[chosen] == label).sum() <= (1 if label == "a" else 3) for label in "abcd")
    assert result["value"] == pytest.approx(f(chosen))
    assert isinstance(f, tf.Medoids) or sum(result["gains"]) == pytest.approx(f(chosen))
    assert result["value"] == pytest.approx(tf.maximize(f, worker.limits(labels, costs)).value, rel=0.03)
    assert result["upper_bound"] is result["guarantee"] is None


@pytest.mark.parametrize("name", WISHES)
def test_minimums_and_distinct_hold_for_the_whole_answer(outcomes, name):
    result, (x, labels, costs) = agreed(outcomes, name), worker.data()
    f, wishes, chosen = tf.Medoids(x), worker.WISHES[name](x, labels, costs), result["indices"]
    assert tf.greedy(tf.Modular(np.zeros(400)), wishes, include=chosen).indices.tolist() == chosen  # it is feasible
    assert result["value"] == pytest.approx(f(chosen))
    assert result["value"] == pytest.approx(tf.maximize(f, wishes, bound=False, effort=0.2).value, rel=0.04)


def test_items_that_gain_nothing_meet_a_minimum_across_ranks(outcomes):
    assert sorted(item % 90 for item in agreed(outcomes, "dull items")["indices"]) == [0, 1, 2, 3, 3]


@pytest.mark.parametrize("name", ERRORS)
def test_bad_input_on_one_rank_is_an_error_on_all(outcomes, name):
    assert ERRORS[name] in agreed(outcomes, name)


def test_include_and_candidates_are_local(outcomes):
    first, *rest = agreed(outcomes, "include")["indices"]
    assert first == 95
    assert rest
    assert all(item % 2 == 0 for item in rest)
    assert agreed(outcomes, "nothing")["indices"] == []
    assert agreed(outcomes, "no winners with groups")["indices"] == []


def test_an_approximate_local_round(outcomes):
    result, (x, labels, costs) = agreed(outcomes, "approximate"), worker.data()
    f = tf.FacilityLocation(x)
    assert result["value"] == pytest.approx(f(result["indices"]))
    assert result["value"] >= 0.97 * tf.maximize(f, worker.limits(labels, costs)).value


@pytest.mark.parametrize("name", ["subgroup", "a subgroup without Gloo"])
def test_a_subgroup(outcomes, name):
    outside, first, second = (outcome[name] for outcome in outcomes)
    assert "group does not contain this process" in outside
    assert first == second
    assert first["value"] == pytest.approx(tf.FacilityLocation(worker.data()[0])(first["indices"]))


def test_ranks_wait_for_longer_than_the_groups_timeout(outcomes):
    assert len(agreed(outcomes, "a slow leader")["indices"]) == 3


@pytest.mark.parametrize("rank", sampled([0, 2], one_in=2))
def test_a_dead_rank_is_an_error_on_the_others(tmp_path, rank):
    first, second = launch(tmp_path, f"rank {rank} dies")
    assert all(f"RuntimeError: Rank {rank} has died" in message for message in (*first.values(), *second.values()))


@only_if_all
def test_real_embeddings_sorted_by_class(tmp_path, cifar):
    costs = cifar["pixel_variance"] / cifar["pixel_variance"].max()
    f = tf.FacilityLocation(cifar["embeddings"][:3000], redundancy=1 / 3000)
    alone = tf.maximize(f, [tf.GroupLimits(cifar["labels"][:3000], 2), tf.Knapsack(costs[:3000], 2)])
    chosen = np.argsort(cifar["labels"][:3000], kind="stable")[agreed(launch(tmp_path, "images"), "images")["indices"]]
    assert f(chosen) >= 0.99 * alone.value


def test_without_a_process_group():
    with pytest.raises(RuntimeError, match="torchrun"):
        distributed.maximize(tf.FacilityLocation([[1.0]]))
