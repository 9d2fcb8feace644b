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
ERRORS = {
    "bad length": "ValueError: On rank 1: costs of Knapsack has length 89",
    "other budget": "ValueError: The ranks disagree on constraints",
    "other objective": "ValueError: On rank 2: objective is a LogDeterminant",
    "minimum": "has an at_least",
    "distinct": "has a Distinct",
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
            rank.wait(240)
    finally:
        for rank in ranks:
            rank.kill()
    return [json.loads(path.read_text()) for path in sorted(folder.glob("*.json"))]


@pytest.fixture(scope="module")
def outcomes(tmp_path_factory):
    return launch(
        tmp_path_factory.mktemp("ranks"), *ERRORS, *OBJECTIVES, "subgroup", "include", "nothing", "approximate"
    )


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
    assert result["value"] == pytest.approx(f(chosen)) == sum(result["gains"])
    assert result["value"] >= 0.97 * tf.maximize(f, worker.limits(labels, costs)).value
    assert result["upper_bound"] is result["guarantee"] is None


@pytest.mark.parametrize("name", ERRORS)
def test_bad_input_on_one_rank_is_an_error_on_all(outcomes, name):
    assert ERRORS[name] in agreed(outcomes, name)


def test_include_and_candidates_are_local(outcomes):
    first, *rest = agreed(outcomes, "include")["indices"]
    assert first == 95
    assert rest
    assert all(item % 2 == 0 for item in rest)
    assert agreed(outcomes, "nothing")["indices"] == []


def test_an_approximate_local_round(outcomes):
    result, (x, labels, costs) = agreed(outcomes, "approximate"), worker.data()
    f = tf.FacilityLocation(x)
    assert result["value"] == pytest.approx(f(result["indices"]))
    assert result["value"] >= 0.97 * tf.maximize(f, worker.limits(labels, costs)).value


def test_a_subgroup(outcomes):
    assert "group does not contain this process" in outcomes[0]["subgroup"]
    assert outcomes[1]["subgroup"] == outcomes[2]["subgroup"]
    assert outcomes[1]["subgroup"]["value"] == pytest.approx(
        tf.FacilityLocation(worker.data()[0])(outcomes[1]["subgroup"]["indices"])
    )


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
