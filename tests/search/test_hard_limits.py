"""The search where the constraints make the problem, beside integer programs, dynamic programming and enumeration."""

import numpy as np
import pytest
import scipy.sparse as sp
import torch
from scipy.optimize import Bounds, LinearConstraint, milp

import torchfantom as tf
from tests.support.breadth import RUNS_ALL, sampled
from torchfantom.kernels import compiled

annealing = pytest.mark.skipif(not compiled.IN_USE, reason="the tensor path's tabu search is too slow for this")


def relaxed_or_exact(scores, matrix, least, most, *, exact):
    limits = LinearConstraint(matrix, least, most)
    return -milp(-scores, integrality=int(exact), bounds=Bounds(0, 1), constraints=limits).fun


def assignment(jobs, agents):
    """Every job goes to one agent, and the cheap assignments are those that take long."""
    random = np.random.default_rng(0)
    agent, job = np.divmod(np.arange(jobs * agents), jobs)
    hours = random.integers(1, 100, jobs * agents)
    scores = hours - random.integers(100, 120, jobs * agents).astype(float)
    usage = hours * (agent == np.arange(agents)[:, None])
    budgets = 0.8 * usage.sum(1) // agents
    limits = [tf.GroupLimits(job, 1, at_least=1), *map(tf.Knapsack, usage, budgets)]
    rows = np.r_[job == np.arange(jobs)[:, None], usage]
    return scores, limits, (rows, np.r_[np.ones(jobs), np.zeros(agents)], np.r_[np.ones(jobs), budgets])


@annealing
def test_chains_fill_tight_budgets():
    scores, limits, (rows, least, most) = assignment(120, 8)
    result = tf.maximize(tf.Modular(scores), limits)
    used = rows[:, result.indices.numpy()].sum(1)
    assert (least <= used).all()
    assert (used <= most).all()
    assert result.value == pytest.approx(relaxed_or_exact(scores, rows, least, most, exact=False), rel=0.005)


def test_any_number_of_threads_gives_the_same_set():
    scores, limits, _ = assignment(60, 5)
    before, found = torch.get_num_threads(), []
    try:
        for threads in (1, 3):
            torch.set_num_threads(threads)
            found.append(tf.maximize(tf.Modular(scores), limits, effort=0.2).indices.tolist())
    finally:
        torch.set_num_threads(before)
    assert found[0] == found[1]


@annealing
def test_the_cheapest_cover_is_found_without_the_bounds_help():
    random = np.random.default_rng(0)
    cover, costs = random.random((400, 80)) < 0.05, random.integers(1, 100, 400).astype(float)
    result = tf.maximize(tf.Modular(-costs), tf.GroupLimits(cover, None, at_least=1), bound=False)
    assert cover[result.indices.numpy()].any(0).all()
    assert result.value == pytest.approx(relaxed_or_exact(-costs, cover.T, 1, np.inf, exact=True))


@annealing
@pytest.mark.parametrize("posed_as", ["pairs", "Distinct"])
def test_a_planted_independent_set_is_found(posed_as):
    """Each of 20 groups is a clique, so no set has more than 20 items."""
    random = np.random.default_rng(0)
    group = np.arange(200) // 10
    planted = np.arange(200) % 10 == random.integers(10, size=20)[group]
    clash = np.triu((random.random((200, 200)) < 0.15) | (group[:, None] == group), 1) & ~np.outer(planted, planted)
    pairs = np.argwhere(clash)
    member = sp.csr_array((np.ones(pairs.size), (pairs.ravel(), np.arange(pairs.size) // 2)))
    apart = tf.Distinct((clash | clash.T).astype(float), 0.5, metric="precomputed")
    result = tf.maximize(tf.Modular(np.ones(200)), tf.GroupLimits(member, 1) if posed_as == "pairs" else apart)
    assert len(result.indices) == 20
    assert not clash[np.ix_(result.indices, result.indices)].any()


@annealing
@pytest.mark.parametrize(("frames", "width"), sampled([(2400, 512), (600, 4096), (6000, 768)], one_in=3))
def test_frames_are_kept_apart_whatever_their_number_and_width(frames, width):
    random = np.random.default_rng(0)
    scores, noise = random.random(frames), random.normal(size=(frames + 11, width)).astype(np.float32)
    x = sum(noise[shift : shift + frames] for shift in range(12))
    x /= np.linalg.norm(x, axis=1, keepdims=True)
    clash, best = x @ x.T >= 0.7, scores.copy()
    for frame in range(frames):  # only the last pick is checked, so this is never below the optimum
        best[frame] += best[:frame][~clash[frame, :frame]].max(initial=0)
    assert tf.maximize(tf.Modular(scores), tf.Distinct(x, 0.7), effort=0.3).value >= 0.98 * best.max()


def mixed_problem(seed, n=14):
    """An objective and limits, with the value of every set. That of an infeasible one is −∞."""
    random = np.random.default_rng(seed)
    sets = (np.arange(2**n)[:, None] >> np.arange(n)) & 1
    scores, cover = random.normal(0.5, 1, n), (random.random((n, 10)) < 0.25) * (seed % 2)
    tags, costs = random.random((n, 4)) < 0.35, random.integers(1, 20, (2, n))
    clash = np.triu(random.random((n, n)) < 0.15, 1)
    needs, budgets = random.integers(0, 3, 4), costs.sum(1) * random.uniform(0.3, 0.6, 2) // 1
    limits = [
        tf.GroupLimits(tags, None, at_least=dict(enumerate(needs.tolist()))),
        tf.Distinct((clash | clash.T) + np.eye(n), 0.5, metric="precomputed"),
        *map(tf.Knapsack, costs, budgets),
    ]
    feasible = (sets @ tags >= needs).all(1) & (sets @ costs.T <= budgets).all(1) & ~(sets @ clash * sets).any(1)
    objective = tf.Modular(scores) + tf.SetCover(cover.astype(float)) if cover.any() else tf.Modular(scores)
    return objective, limits, np.where(feasible, sets @ scores + (sets @ cover > 0).sum(1), -np.inf)


def test_small_problems_with_mixed_limits_are_solved():
    is_optimal = []
    for seed in range(1000 if RUNS_ALL else 60):
        objective, limits, values = mixed_problem(seed)
        if values.max() == -np.inf:
            continue
        result = tf.maximize(objective, limits)
        assert result.value == pytest.approx(values[(2 ** result.indices.numpy()).sum()])
        assert result.upper_bound >= values.max() - 1e-9
        is_optimal.append(result.value >= values.max() - 1e-9)
    assert len(is_optimal) > 30
    assert np.mean(is_optimal) >= 0.98
