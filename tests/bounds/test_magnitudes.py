"""Values and bounds beside brute force, on numbers that float32, or even float64, has little room for."""

from itertools import combinations

import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp
import torch
from scipy.spatial.distance import cdist, pdist

import torchfantom as tf
from tests.support.breadth import crossed
from tests.support.objectives import similarity

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning", "ignore:data (has|looks)")
N, K = 10, 3
METRICS = ["cosine", "dot", "rbf", "euclidean", "precomputed"]
POWERS = {"cosine": 0, "dot": 2, "rbf": 0, "euclidean": 2, "precomputed": 1}  # of the data's scale, in a similarity
# Powers of two near 1e-20, 1e-35, 1e20, 1e37, 1e-160 and 1e160, which scale the data without rounding it.
SCALES = [(np.float32, power) for power in (-66, -116, 66, 124)] + [(np.float64, power) for power in (-531, 531)]
FORMS = {
    "numpy": np.asarray,
    "torch": torch.tensor,
    "list": np.ndarray.tolist,
    "pandas": lambda x: (pd.DataFrame if x.ndim == 2 else pd.Series)(x),
    "sparse": sp.coo_array,
}


def sample(seed, *shape):
    return 0.1 + np.random.default_rng(seed).random(shape)


def check(f, formula, tolerance=1e-4):
    """The value is the set's, the set is near the best, and the bound is no lower than the best."""
    best = max(formula(list(items)) for size in range(1, K + 1) for items in combinations(range(f.n), size))
    result = tf.maximize(f, tf.Cardinality(K))
    assert result.value == pytest.approx(formula(result.indices.tolist()), rel=tolerance, abs=0)
    assert result.value >= best - 0.1 * abs(best)
    assert best - 1e-13 * abs(best) <= result.upper_bound <= best + 2 * abs(best)


def over_similarity(s):
    return {
        tf.FacilityLocation: lambda S: s[S].max(0).sum(),
        tf.GraphCut: lambda S: s[S].sum() - s[np.ix_(S, S)].sum(),
        tf.SaturatedCoverage: lambda S: np.minimum(s[S].sum(0), 0.1 * s.sum(0)).sum(),
    }


@pytest.mark.parametrize(("scale", "metric", "form"), crossed(SCALES, METRICS, [np.asarray, sp.csr_array], one_in=3))
def test_similarities_at_any_scale(scale, metric, form, device):
    dtype, power = scale
    x = sample(0, N, N).astype(dtype)
    if metric != "precomputed":
        x = np.c_[x[:, :1], np.kron(np.eye(N, dtype=dtype), np.tile(x[:1], 5)) / 8]  # thin enough to stay sparse
    data, total = form(np.ldexp(x, power)), power * POWERS[metric]
    if abs(total) > 1000:
        with pytest.raises(ValueError, match=r"data is so .* Rescale it"):
            tf.FacilityLocation(data, metric=metric, device=device)
        return
    for objective, formula in over_similarity(np.ldexp(similarity(x, metric), total)).items():
        check(objective(data, metric=metric, device=device), formula)


@pytest.mark.parametrize(("dtype", "power"), SCALES)
@pytest.mark.parametrize("metric", ["cosine", "rbf", "precomputed"])
def test_determinants_at_any_scale(metric, dtype, power):
    x = sample(0, N, 12) - 0.5
    x = (x @ x.T if metric == "precomputed" else x).astype(dtype)
    scale = 2.0 ** (power * POWERS[metric])
    kernel = similarity(x, metric, signed=True) + np.eye(N)
    f = tf.LogDeterminant(np.ldexp(x, power), metric=metric, ridge=scale)
    assert f([1, 4, 6]) == pytest.approx(np.linalg.slogdet(scale * kernel[np.ix_([1, 4, 6], [1, 4, 6])])[1], rel=1e-5)
    if scale >= 1:
        check(f, lambda S: np.linalg.slogdet(scale * kernel[np.ix_(S, S)])[1])


@pytest.mark.parametrize(
    ("scale", "weight_power", "form"),
    crossed([(np.float32, 0), *SCALES], [0, -66, 100, -450], [np.asarray, sp.csr_array], one_in=3),
)
def test_entries_times_weights(scale, weight_power, form, device):
    dtype, power = scale
    entries = np.ldexp((sample(0, N, N) / 2 * (1 - np.eye(N))).astype(dtype), power)
    x, w = entries.astype(float), np.ldexp(sample(1, N), weight_power)
    options = {"weights": w, "device": device}
    if power + weight_power < -930:
        with pytest.raises(ValueError, match="times its weights, is so small"):
            tf.FeatureBased(form(entries), **options)
        return
    check(tf.FacilityLocation(form(entries), metric="precomputed", **options), lambda S: w @ x[S].max(0))
    check(tf.FeatureBased(form(entries), **options), lambda S: w @ np.sqrt(x[S].sum(0)))
    check(tf.FeatureBased(form(entries), concave="log1p", **options), lambda S: w @ np.log1p(x[S].sum(0)))
    check(
        tf.Revenue(form(entries), product_weights=w[:1], device=device),
        lambda S: w[0] * np.delete(np.sqrt(x[:, S].sum(1)), S).sum(),
    )
    if power <= 0:
        check(tf.SetCover(form(entries), **options), lambda S: w @ -np.expm1(np.log1p(-x[S]).sum(0)))


@pytest.mark.parametrize("factor", [1e-50, 1e-20, 1e20, 1e50])
def test_float32_objectives_times_a_constant(factor, device):
    x, scores = np.float32(sample(0, N, 4)), np.float32(sample(1, N) * 3e38)
    s = similarity(x, "cosine")
    check(factor * tf.FacilityLocation(x, device=device), lambda S: factor * s[S].max(0).sum())
    check(tf.FacilityLocation(x, weights=[factor] * N, device=device), lambda S: factor * s[S].max(0).sum())
    check(factor * tf.Modular(scores, device=device), lambda S: factor * scores[S].sum(dtype=float))
    capped = tf.maximize(tf.SaturatedCoverage(x, saturation=factor, device=device))
    assert capped.upper_bound >= capped.value == pytest.approx(min(factor, 1) * s.sum(), rel=1e-5, abs=0)


@pytest.mark.parametrize("offset", [1_700_000_000, -(2**52)])
@pytest.mark.parametrize("form", FORMS)
def test_large_integers(form, offset):
    steps = np.random.default_rng(0).choice(60, (N, 1), replace=False)
    held, whole = FORMS[form], steps[:, 0] + abs(offset) // 8
    for metric in ("euclidean", "rbf"):
        formula = over_similarity(similarity(steps, metric))[tf.FacilityLocation]
        check(tf.FacilityLocation(held(steps + offset), metric=metric), formula, 1e-9)
    for f in (
        tf.Modular(held(whole)),
        tf.FacilityLocation(held(np.diag(whole)), metric="precomputed"),
        tf.FacilityLocation(np.eye(N, dtype=np.float32), weights=held(whole)),
        tf.SetCover(np.eye(N, dtype=bool), weights=held(whole)),
    ):
        check(f, lambda S: whole[S].sum(), 0)


@pytest.mark.parametrize("form", FORMS)
def test_integers_that_float64_would_round_are_refused(form):
    stamps = np.array([[1], [30], [60]]) + 1_700_000_000 * 10**9
    for name, build in [
        ("data", lambda: tf.FacilityLocation(FORMS[form](stamps), metric="euclidean")),
        ("targets", lambda: tf.FacilityLocation([[0.0]], targets=FORMS[form](-stamps), metric="rbf")),
        ("scores", lambda: tf.Modular(FORMS[form](stamps[:, 0]))),
        ("scores", lambda: tf.Modular([10**30 + 1, 2])),
        ("scores", lambda: tf.Modular([2**53 + 1, 0.5])),
    ]:
        with pytest.raises(ValueError, match=f"{name} holds the integer .* Subtract an offset"):
            build()


@pytest.mark.parametrize("metric", ["euclidean", "rbf"])
def test_float64_targets_beside_float32_data(metric):
    x, y = np.float32(2**30 + 128 * np.arange(N)[:, None]), 2**30 + 900 * sample(0, 5, 1)
    s = similarity(x, metric, y, np.median(cdist(x, y)))
    check(tf.FacilityLocation(x, targets=y, metric=metric), lambda S: s[S].max(0).sum(), 1e-9)


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize("far", [1e3, 1e6, 1e12, 1e30])
def test_one_far_row(far, dtype, device):
    x = np.r_[[[0, 0], [1, 0], [0, 1], [10, 10], [11, 10], [10, 11], [10, 10.5]], [[far, far]]].astype(dtype)
    s = similarity(x, "rbf", bandwidth=np.median(pdist(x.astype(float))))
    check(tf.FacilityLocation(x, metric="rbf", device=device), lambda S: s[S].max(0).sum())
    if far > 1e6:
        with pytest.raises(ValueError, match="Drop or clip the far rows"):
            tf.FacilityLocation(x, metric="euclidean", device=device)
        return
    f = tf.FacilityLocation(x, metric="euclidean", device=device)
    check(f, over_similarity(similarity(x, "euclidean"))[tf.FacilityLocation])
    assert f.assign([0, 6, 7]).tolist() == [0, 0, 0, 6, 6, 6, 6, 7]
    assert f([0, 6, 7]) - f([1, 6, 7]) == pytest.approx(1, abs=0.05)


@pytest.mark.parametrize("metric", METRICS)
def test_ordinary_input_stays_in_float32(metric):
    random = np.random.default_rng(0)
    for x in (np.float32(random.random((200, 200))), random.integers(256, size=(200, 200))):
        assert tf.FacilityLocation(x, metric=metric, weights=random.random(200)).dtype == torch.float32
