"""The first calls, with nothing compiled yet."""

import logging
import math
import os
import subprocess
import sys

import pytest

import torchfantom as tf
from torchfantom.algorithms.posing import pose, solved
from torchfantom.runtime import cold

FIRST_CALLS = """
import numpy as np, scipy.sparse as sp
from torchfantom import *
from torchfantom import batch
random = np.random.default_rng(0)
x, labels = random.random((200, 16)), np.arange(200) % 5
limits = [Cardinality(10, at_least=10), GroupLimits(labels, 3, at_least=1), Knapsack(x[:, 0], 4), Distinct(x, 0.99)]
objectives = [FacilityLocation(x, redundancy=0.3), FacilityLocation(x @ x.T, metric="precomputed"),
              GraphCut(x), Medoids(x), SaturatedCoverage(x), LogDeterminant(x),
              FeatureBased(sp.csr_array(x)), SetCover(x), Revenue(x @ x.T)]
results = [solve(f, limits) for f in objectives for solve in (greedy, lambda *a: fantom(*a, epsilon=1))]
results += [maximize(f, limits, time_limit=1) for f in objectives]
results += batch.greedy(objectives[0], limits, scores=x.T[:3])
print({len(result.indices) for result in results})
"""


@pytest.fixture
def waits_for_the_compiler():
    """Not here."""


def test_small_problems_and_short_time_limits_get_full_sets_without_the_compiler(tmp_path):
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
    run = subprocess.run([sys.executable, "-c", FIRST_CALLS], env=environment, capture_output=True, text=True)
    assert (run.stdout, run.stderr) == ("{10}\n", "")
    assert not list(tmp_path.rglob("*.nbc"))


def test_a_small_function_is_compiled_once_it_is_often_wanted(monkeypatch):
    def compile_it():
        with cold.compiling():
            pass

    monkeypatch.setattr(cold._Wait, "wanted", 0)
    assert [cold.if_often_wanted(compile_it, 7, math.inf) for _ in range(3)] == [False, False, True]
    assert not cold.if_often_wanted(compile_it, 1000, deadline=0.0)


def test_a_long_wait_says_once_what_it_is_for(monkeypatch, caplog):
    for name, value in {"seconds": 0.0, "told": False}.items():
        monkeypatch.setattr(cold._Wait, name, value)
    for seconds_so_far, notices in [(0.0, 0), (60.0, 1), (60.0, 1)]:
        cold._Wait.seconds = seconds_so_far
        with caplog.at_level(logging.WARNING, "torchfantom"), cold.compiling():
            pass
        assert caplog.text.count("compiling") == notices


@pytest.mark.parametrize(("work_so_far", "is_plain"), [(0.0, True), (1e15, False)])
def test_small_problems_compile_once_they_add_up_and_a_first_try_adds_no_queries(work_so_far, is_plain, monkeypatch):
    monkeypatch.setattr(cold._Wait, "plain_work", work_so_far)
    problem = pose(tf.Modular([1.0, 2.0]), ())

    def solve():
        problem.meter.effort.queries += 2
        with cold.compiling():
            return cold.is_plain(), problem.meter.effort.queries

    assert solved(problem, solve) == (is_plain, 2)
    assert cold._Wait.plain_work > work_so_far


def test_nothing_is_compiled_past_a_deadline():
    with cold.compile_until(0.0), pytest.raises(cold.NotCompiled), cold.compiling():
        pytest.fail("it went on to compile")
