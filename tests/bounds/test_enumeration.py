"""Seeded small problems against enumeration, over all terms, sums, scales and precisions.

TORCHFANTOM_SEEDS=START:STOP runs those seeds in place of the quick sample.
"""

import os
import warnings
from unittest.mock import patch

import numpy as np
import pytest
import scipy.sparse as sp
import torch
from scipy.spatial.distance import cdist

import torchfantom as tf
from tests.support.breadth import RUNS_ALL
from tests.support.objectives import nearest, similarity
from torchfantom.algorithms.posing import pose
from torchfantom.bounds.certificate import Certificate
from torchfantom.runtime.threads import own_threads
from torchfantom.terms.pairwise.convex_forms import general_forms

N = 7
MASKS = (np.arange(2**N)[:, None] >> np.arange(N) & 1).astype(float)  # every formula takes all sets at once
SEEDS = range(*map(int, os.environ.get("TORCHFANTOM_SEEDS", "0:400" if RUNS_ALL else "0:200").split(":")))
CURVES = {
    "sqrt": np.sqrt,
    "log1p": np.log1p,
    lambda t: t**0.7: lambda t: t**0.7,
    lambda t: torch.clamp(t, max=1.0): lambda t: np.minimum(t, 1),
    lambda t: 2 + t / (1 + t): lambda t: 2 + t / (1 + t),
}


class Draws:
    def __init__(self, seed):
        self.random = np.random.default_rng(seed)
        self.dtype = self.pick(np.float32, np.float64)
        self.whole = self.random.random() < 0.2

    def pick(self, *choices):
        return choices[self.random.integers(len(choices))]

    def numbers(self, *shape, signed=False, decades=None):
        """With zeros, copies and far rows at times, and at any scale."""
        x = self.random.normal(size=shape) if signed else self.random.random(shape)
        x *= self.random.random(shape) < self.pick(0.4, 1, 1)
        x[1] = self.pick(x[1], x[1], x[0])
        x[2] *= self.pick(1, 1, 1e3)
        decades = (15 if self.dtype == np.float32 else 40) if decades is None else decades
        scale = 10 ** self.pick(0, self.random.uniform(-decades, decades))
        return (np.round(5 * x) if self.whole else scale * x).astype(self.dtype)

    def weights(self, length):
        given = self.numbers(length, decades=3).astype(self.pick(np.float32, np.float64))
        return self.pick((None, np.ones(length)), (given, given.astype(float)))

    def stored(self, x):
        return self.pick(np.asarray, sp.csr_array)(x)

    def similarity(self):
        metric = self.pick("cosine", "dot", "rbf", "euclidean", "precomputed", "precomputed")
        x = self.numbers(N, N) if metric == "precomputed" else self.numbers(N, 3, signed=self.pick(True, False))
        x = self.pick(x, x + x.T) if metric == "precomputed" else x
        options = {"metric": metric} | ({"bandwidth": float(np.abs(x).mean()) or 1.0} if metric == "rbf" else {})
        s = similarity(x, metric, bandwidth=options.get("bandwidth"))
        if metric == "precomputed" and self.pick(True, False, False):
            return self.stored(x), options | {"neighbors": 3}, nearest(s, 3)
        return self.stored(x), options, s


def pairs(s):
    return ((MASKS @ s) * MASKS).sum(1)


def facility_location(draws):
    (x, options, s), (weights, w), penalty = draws.similarity(), draws.weights(N), draws.pick(0, 0, 1 / N, 1)
    values = (MASKS[:, :, None] * s).max(1) @ w - penalty * pairs(s)
    return tf.FacilityLocation(x, weights=weights, redundancy=penalty, **options), values


def graph_cut(draws):
    (x, options, s), penalty = draws.similarity(), draws.pick(0.3, 1, 1, 3)
    groups = draws.pick(None, None, draws.random.random((N, 3)) < 0.6)
    s = s if groups is None else s * (groups.astype(float) @ groups.T)
    return tf.GraphCut(x, redundancy=penalty, groups=groups, **options), MASKS @ s.sum(1) - penalty * pairs(s)


def saturated(draws):
    (x, options, s), share = draws.similarity(), draws.pick(0.05, 0.3, 1)
    return tf.SaturatedCoverage(x, saturation=share, **options), np.minimum(MASKS @ s, share * s.sum(0)).sum(1)


def feature_based(draws):
    x, (weights, w), concave = draws.numbers(N, 5), draws.weights(5), draws.pick(*CURVES)
    return tf.FeatureBased(draws.stored(x), concave=concave, weights=weights), CURVES[concave](MASKS @ x) @ w


def set_cover(draws):
    p, (weights, w) = draws.random.random((N, 9)), draws.weights(9)
    p = draws.pick(p > 0.7, (p > 0.7) * 1.0, p**4, np.round(2 * p) / 2, 1e-6 * p).astype(draws.dtype)
    with np.errstate(divide="ignore"):
        covered = -np.expm1(np.log1p(-MASKS[:, :, None] * p).sum(1))
    return tf.SetCover(draws.stored(p), weights=weights), covered @ w


def revenue(draws):
    w, price, concave = draws.numbers(N, N), draws.pick(1.0, 0.3), draws.pick(*CURVES)
    values = price * (CURVES[concave](MASKS @ w.T) * (1 - MASKS)).sum(1)
    return tf.Revenue(draws.stored(w), product_weights=price, concave=concave), values


def log_determinant(draws):
    metric, ridge = draws.pick("cosine", "dot", "rbf", "precomputed"), draws.pick(1.0, 1.0, 0.05, 3.0)
    x = (draws.pick(0.1, 1, 10) * draws.random.normal(size=(N, draws.pick(2, 4, 12)))).astype(draws.dtype)
    if metric == "precomputed":
        ridge = draws.pick(ridge, 0.0) if x.shape[1] > N else ridge
        x = np.triu(x @ x.T) + np.triu(x @ x.T, 1).T
    options = {"bandwidth": 2.0} if metric == "rbf" else {}
    s = similarity(x, metric, signed=True, **options) + ridge * np.eye(N)
    values = np.linalg.slogdet(np.where(MASKS[:, :, None] * MASKS[:, None], s, np.eye(N)))[1]
    return tf.LogDeterminant(x, metric=metric, ridge=ridge, **options), values


def modular(draws):
    scores = draws.numbers(N, signed=True)
    return tf.Modular(scores), MASKS @ scores


def redundancy(draws):
    x, options, s = draws.similarity()
    return tf.Redundancy(x, **options) if "neighbors" not in options else tf.Redundancy(
        s, metric="precomputed"
    ), -pairs(s)


def narrowed(draws):
    x, query, known = (draws.numbers(count, 3, signed=True) for count in (N, 3, 3))
    labels = draws.pick(np.zeros(N), draws.random.integers(2, size=N))
    known[0] = draws.pick(known[0], x[0])
    s, (high, low) = similarity(x, "cosine"), (similarity(rows, "cosine", x).max(0) for rows in (query, known))
    covered = (MASKS[:, :, None] * s * (labels[:, None] == labels)).max(1)
    with patch("torchfantom.matrices.grouped._NARROW", draws.pick(0, 99)):
        f = tf.FacilityLocation(draws.stored(x), groups=labels, query=query, known=known)
    return f, np.maximum(np.minimum(covered, high) - low, 0).sum(1)


def medoids(draws):
    (weights, w), name = draws.weights(N), draws.pick("euclidean", "sqeuclidean", "manhattan", "precomputed")
    x = draws.numbers(N, N) if name == "precomputed" else draws.numbers(N, 3, signed=True)
    x[4] *= draws.pick(1, 1, 1e6)
    d = x.astype(float) if name == "precomputed" else cdist(x, x, name.replace("manhattan", "cityblock"))
    neighbors = draws.pick(None, None, 3)
    data = x if name == "precomputed" else draws.stored(x)
    f = tf.Medoids(data, distance=name, weights=weights, neighbors=neighbors)
    nearest = np.where(MASKS[:, :, None], d, np.inf).min(1)
    if neighbors:
        return f, -np.minimum(nearest, np.sort(d, 0)[neighbors]) @ w
    return f, np.r_[f([]) * (1 + 1e-6), -nearest[1:] @ w]


MAKERS = (
    redundancy,
    narrowed,
    medoids,
    medoids,
    facility_location,
    graph_cut,
    saturated,
    feature_based,
    set_cover,
    revenue,
    log_determinant,
    modular,
)


def limits(draws):
    """Constraints, and which sets they allow."""
    size, labels, costs = draws.pick(1, 2, 3, 5), draws.random.integers(3, size=N), draws.random.random(N)
    member = draws.random.random((N, 3)) < 0.5
    choices = [
        (tf.Cardinality(size), MASKS.sum(1) <= size),
        (tf.GroupLimits(labels, 1), (MASKS @ np.eye(3)[labels] <= 1).all(1)),
        (tf.GroupLimits(member, 2), (MASKS @ member <= 2).all(1)),
        (tf.Knapsack(costs, 1.3), MASKS @ costs <= 1.3),
    ]
    chosen = [choice for choice in choices if draws.random.random() < 0.35]
    x, present = draws.random.normal(size=(N, 3)), np.eye(3)[labels][:, np.unique(labels)]
    further = [
        (tf.Cardinality(N, at_least=size), MASKS.sum(1) >= size),
        (tf.GroupLimits(labels, None, at_least=1), (MASKS @ present >= 1).all(1)),
        (tf.GroupLimits(member, None, at_least={0: 2}), MASKS @ member[:, 0] >= 2),
        (tf.Distinct(x, 0.7), pairs(np.triu(similarity(x, "cosine") >= 0.7, 1)) == 0),
    ]
    chosen += [choice for choice in further if draws.random.random() < 0.2]
    if draws.random.random() < 0.15:  # conflicts, as groups of two
        edges = np.argwhere(np.triu(draws.random.random((N, N)) < draws.pick(0.4, 0.85), 1))
        ends = np.eye(N)[edges].sum(1).T
        chosen.append((tf.GroupLimits(sp.csr_array(ends), 1), (MASKS @ ends <= 1).all(1)))
    return [constraint for constraint, _ in chosen], np.all([np.ones(2**N), *(fits for _, fits in chosen)], 0)


@own_threads
def check(seed):
    draws = Draws(seed)
    parts = [(draws.pick(1, 1, 2, 0.37), *draws.pick(*MAKERS)(draws)) for _ in range(draws.pick(1, 1, 1, 2, 3))]
    f, values = sum(w * part for w, part, _ in parts), sum(w * values for w, _, values in parts)
    noise = 1e-13 * sum(w * np.abs(values).max() for w, _, values in parts)  # of the formulas themselves
    constraints, feasible = limits(draws)
    include, candidates = draws.pick([], [], [3]), draws.pick(range(N), range(1, N))
    feasible &= MASKS[:, include].all(1) & (np.delete(MASKS, candidates, 1) == 0).all(1)
    if not feasible.any():
        with pytest.raises(ValueError, match="at_least"):
            pose(f, constraints, candidates, include)
        return True
    feasible[0] &= not (feasible[1:].any() and any(isinstance(part, tf.Medoids) for _, part, _ in parts))
    optimum = values[feasible].max()
    pool = pose(f, constraints, candidates, include).open()
    if seed % 20 == 0 or not pool.most:
        return tf.maximize(f, constraints, candidates=candidates, include=include).upper_bound >= optimum - noise
    # The bound by itself, around a poor set, where a good answer cannot hide a fault.
    poor = np.r_[pool.base.items, pool.random_set(draws.pick(0, 2, N), draws.random)]
    certificate, value = Certificate(pool, poor, 1e9), min(f(poor), optimum)
    for _ in range(1 + any(rule.has_conflicts(pool.base.items) for rule in pool.rules)):  # and then with the cliques
        certificate.tighten(value, 1.0, 1.0, np.inf, lambda: False)
    certificate.branch(poor[len(include) :], value, 1e8)
    lowest = sum((offsets + MASKS[:, pool.items] @ slopes.T).min(1) for offsets, slopes in certificate.cuts())
    return (lowest >= values - noise)[feasible].all() and np.inf > certificate.bound >= optimum - noise


@pytest.mark.parametrize("part", range(4))
def test_no_cut_and_no_bound_is_below_the_truth(part):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)  # some of this data looks like a mistake
        warnings.filterwarnings("error", category=RuntimeWarning, module="torchfantom")
        assert [seed for seed in SEEDS[part::4] if not check(seed)] == []


@pytest.mark.parametrize("form", range(2))
@pytest.mark.parametrize("include", [[], [3], [6, 2]])
@own_threads
def test_each_form_of_a_dense_cut_holds_whichever_is_picked(monkeypatch, form, include):
    monkeypatch.setattr(
        "torchfantom.terms.pairwise.term.best_form", lambda _, rows, __, at: general_forms(rows, at)[form]
    )
    for seed in range(10):
        s = np.random.default_rng(seed).random((N, N)) ** 3
        s = s + s.T
        values = MASKS @ s.sum(1) - pairs(s)
        feasible = MASKS[:, include].all(1) & (MASKS.sum(1) <= 3)
        pool = pose(tf.GraphCut(s, metric="precomputed", redundancy=1), tf.Cardinality(3), None, include).open()
        cuts = Certificate(pool, np.r_[pool.base.items, pool.items[:1]], 1e9).cuts()
        lowest = sum((offsets + MASKS[:, pool.items] @ slopes.T).min(1) for offsets, slopes in cuts)
        assert (lowest >= values - 1e-12)[feasible].all()


@pytest.mark.parametrize(
    "seed", [pytest.param(11581, id="include reorders a dense cut"), pytest.param(1453, id="no ridge and no room")]
)
def test_rare_corners(seed):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)
        assert check(seed)
