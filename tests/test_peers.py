"""Values beside apricot's and submodlib's, for every objective that we share. This also tests docs/switching.md."""

import numpy as np
import pytest

import torchfantom as tf
from tests.support.objectives import similarity

N, K = 40, 6
X = np.random.default_rng(0).random((N, 10)) ** 2
COSINE, COVERS = similarity(X, "cosine"), (X > 0.7).astype(float)
WEIGHTS = np.arange(1.0, 11)
SCALED = (X - X.min(0)) / np.ptp(X, axis=0)


@pytest.mark.parametrize(
    ("ours", "name", "options", "data"),
    [
        (tf.FacilityLocation(X, metric="euclidean"), "FacilityLocation", {}, X),
        (tf.FacilityLocation(COSINE**2, metric="precomputed"), "FacilityLocation", {"metric": "cosine"}, X),
        (3 * tf.GraphCut(X, redundancy=1 / 3), "GraphCut", {"metric": "precomputed", "alpha": 3}, COSINE),
        (tf.SaturatedCoverage(X, saturation=0.1), "SaturatedCoverage", {"metric": "precomputed"}, COSINE),
        (tf.FeatureBased(X), "FeatureBased", {}, X),
        (tf.FeatureBased(X, concave="log1p"), "FeatureBased", {"concave_func": "log"}, X),
        (tf.SetCover(COVERS), "MaxCoverage", {}, COVERS),
        (tf.FeatureBased(X, concave=lambda x: x.clamp(max=2.0)), "MaxCoverage", {"threshold": 2.0}, X),
        (2 * tf.GraphCut(X, metric="euclidean", redundancy=1 / 2), "GraphCut", {"alpha": 2}, X),
        (tf.SaturatedCoverage(X, metric="euclidean", saturation=0.12), "SaturatedCoverage", {"alpha": 0.12}, X),
    ],
)
def test_apricot(ours, name, options, data):
    selector = getattr(pytest.importorskip("apricot"), f"{name}Selection")(K, optimizer="naive", **options).fit(data)
    assert ours(selector.ranking) == pytest.approx(selector.gains.sum())
    assert tf.greedy(ours, tf.Cardinality(K)).value == pytest.approx(selector.gains.sum())


def submodlib_cases(lib):
    from submodlib_cpp import FeatureBased

    dense, sets = {"n": N, "mode": "dense"}, [set(row.nonzero()[0].tolist()) for row in COVERS]
    by_target = np.ascontiguousarray(COSINE[:, :7].T)
    return {
        "facility location": (tf.FacilityLocation(X), lib.FacilityLocationFunction(**dense, data=X, metric="cosine")),
        "targets": (
            tf.FacilityLocation(by_target.T, metric="precomputed"),
            lib.FacilityLocationFunction(**dense, separate_rep=True, n_rep=7, sijs=by_target),
        ),
        "graph cut": (
            tf.GraphCut(X, redundancy=0.4),
            lib.GraphCutFunction(**dense, lambdaVal=0.4, separate_rep=False, ggsijs=COSINE),
        ),
        "log determinant": (
            tf.LogDeterminant(X, ridge=1),
            lib.LogDeterminantFunction(**dense, lambdaVal=1, sijs=COSINE),
        ),
        "feature based": (
            tf.FeatureBased(SCALED, weights=WEIGHTS),
            lib.FeatureBasedFunction(N, X.tolist(), 10, False, WEIGHTS.tolist(), FeatureBased.squareRoot),
        ),
        "feature based, log": (
            tf.FeatureBased(SCALED, concave="log1p"),
            lib.FeatureBasedFunction(N, X.tolist(), 10, False),
        ),
        "set cover": (tf.SetCover(COVERS, weights=WEIGHTS), lib.SetCoverFunction(N, sets, 10, WEIGHTS.tolist())),
        "probabilistic set cover": (tf.SetCover(X), lib.ProbabilisticSetCoverFunction(N, X.tolist(), 10)),
    }


def test_submodlib():
    for name, (ours, theirs) in submodlib_cases(pytest.importorskip("submodlib")).items():
        for items in ([3], [0, 5, 9, 31]):
            assert ours(items) == pytest.approx(theirs.evaluate(set(items)), rel=1e-5), name
        first, *rest = (item for item, _ in theirs.maximize(K, "NaiveGreedy", show_progress=False))
        tied = [first] if name == "log determinant" else None  # all its first gains are equal
        assert tf.greedy(ours, tf.Cardinality(K), include=tied).value == pytest.approx(ours([first, *rest])), name
