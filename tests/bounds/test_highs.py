"""HiGHS as a guest in the user's process."""

import os
import signal
import subprocess
import sys
import threading
import time

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.optimize import linprog

import torchfantom as tf
from torchfantom.bounds.first_order import FirstOrder
from torchfantom.runtime.highs import Highs
from torchfantom.runtime.meter import Meter

FORKED = """
import multiprocessing, highspy, numpy as np, torchfantom as tf
users_own = highspy.Highs()
users_own.setOptionValue("output_flag", False)
users_own.setOptionValue("threads", 4)
users_own.addVar(0, 1)
users_own.run()  # this thread now has a pool of HiGHS's threads, which a fork leaves behind

def solve():
    random = np.random.default_rng(0)
    limits = [tf.Knapsack(random.random(30), 4) for _ in range(3)]
    return tf.maximize(tf.Modular(random.random(30), device="cpu"), limits).upper_bound

bound = solve()
with multiprocessing.get_context("fork").Pool(1) as pool:
    print(pool.apply_async(solve).get(100) == bound < 15, users_own.run() == highspy.HighsStatus.kOk)
"""


def packing(items, groups):
    """Each item is in five groups."""
    random = np.random.default_rng(0)
    rows = random.integers(groups, size=(items, 5)) + groups * np.arange(5)
    matrix = sp.csc_array((np.ones(rows.size), rows.ravel(), 5 * np.arange(items + 1)), shape=(5 * groups, items))
    return matrix, np.ones(5 * groups), random.random(items)


def highs(matrix, room):
    return Highs(matrix, room, np.zeros(matrix.shape[1]), np.ones(matrix.shape[1]), Meter(time_limit=100))


def bound(matrix, room, slopes, multipliers):
    return multipliers @ room + np.maximum(slopes - matrix.T @ multipliers, 0).sum()


@pytest.mark.parametrize("solver", [highs, lambda matrix, room: FirstOrder(matrix, room, Meter())])
def test_both_solvers_reach_the_optimum_and_keep_to_an_allowance(solver):
    matrix, room, slopes = packing(400, 40)
    optimum = -linprog(-slopes, matrix, room, bounds=(0, 1)).fun
    ample, scant = (solver(matrix, room).relax(slopes, work) for work in (1e11, 1e6))
    assert optimum - 1e-9 <= bound(matrix, room, slopes, ample.multipliers) <= 1.005 * optimum
    assert not scant.optimal
    assert bound(matrix, room, slopes, scant.multipliers) > 1.01 * optimum


@pytest.fixture
def interruptible():
    """A process that was started in the background ignores the signal."""
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, before)


@pytest.mark.parametrize("whole", [False, True])
def test_ctrl_c_ends_a_program_that_would_take_minutes(whole, interruptible):
    matrix, room, slopes = packing(20_000, 2000)
    if whole:  # integer programs are small, but can be hard
        costs = np.random.default_rng(0).random((30, 150))
        matrix, room, slopes = sp.csc_array(costs), costs.sum(1) / 4, costs.mean(0) + slopes[:150] / 2
    solver = highs(matrix, room)
    threading.Timer(0.5, signal.raise_signal, [signal.SIGINT]).start()
    with pytest.raises(KeyboardInterrupt):
        solver.improve(slopes, 0 * slopes, 1e18) if whole else solver.relax(slopes, 1e18)
    give_up = time.monotonic() + 30
    while solver.solver.getModelStatus().name != "kTimeLimit":  # HiGHS stops too
        assert time.monotonic() < give_up
        time.sleep(0.05)


def test_standard_output_is_neither_written_to_nor_redirected(capfd, monkeypatch):
    monkeypatch.setattr(os, "dup2", None)
    random = np.random.default_rng(0)
    limits = [tf.Knapsack(random.random(60), 4) for _ in range(3)]
    result = tf.maximize(tf.Modular(random.random(60)), limits)
    monkeypatch.undo()
    assert result.upper_bound < 1.001 * result.value  # only an integer program proves that much
    assert capfd.readouterr() == ("", "")


@pytest.mark.skipif(not hasattr(os, "fork"), reason="there is no fork here")
def test_a_forked_worker_solves_beside_the_users_own_highs():
    run = subprocess.run([sys.executable, "-c", FORKED], capture_output=True, text=True)
    assert run.stdout.split() == ["True", "True"], run.stderr


@pytest.mark.parametrize(("spread_of_slopes", "spread_of_costs"), [(0, 0), (0, 3), (2, 0), (2, 3)])
def test_gradient_steps_come_near_the_optimum_however_unequal_the_items(spread_of_slopes, spread_of_costs):
    random, n = np.random.default_rng(0), 3000
    costs = random.lognormal(0, spread_of_costs, n)
    slopes = (0.1 + np.sqrt(costs)) * random.lognormal(0, 0.2 + spread_of_slopes, n)
    groups = [sp.coo_array((np.ones(n), (random.integers(count, size=n), np.arange(n)))) for count in (400, 300)]
    matrix = sp.vstack([*groups, sp.coo_array(costs[None] / np.sort(costs)[: n // 2].sum())], format="csc")
    room, slopes = np.ones(matrix.shape[0]), slopes / slopes.max()
    duals = FirstOrder(matrix, room, Meter()).relax(slopes, 1e15).multipliers
    optimum = -linprog(-slopes, matrix, room, bounds=(0, 1)).fun
    assert bound(matrix, room, slopes, duals) == pytest.approx(optimum, rel=2e-3)
