"""Values beside apricot's and submodlib's, for every objective that we share. This also tests docs/switching.md."""

import numpy as np
import pytest
from scipy.spatial.distance import cdist

import torchfantom as tf
from tests.support.breadth import sampled
from tests.support.objectives import similarity

N, K = 40, 6
X = np.random.default_rng(0).random((N, 10)) ** 2
COSINE, COVERS = similarity(X, "cosine"), (X > 0.7).astype(float)
WEIGHTS = np.arange(1.0, 11)
SCALED = (X - X.min(0)) / np.ptp(X, axis=0)


@pytest.mark.parametrize(
    ("ours", "name", "options", "data"),
    sampled(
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
        one_in=4,
    ),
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
        "clustered": (
            tf.FacilityLocation(X, groups=np.arange(N) % 3),
            lib.FacilityLocationFunction(
                N, "clustered", data=X, metric="cosine", num_clusters=3, cluster_labels=[i % 3 for i in range(N)]
            ),
        ),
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


def test_submodlibs_information_measures():
    lib, rows = pytest.importorskip("submodlib"), np.random.default_rng(1).random((3, 10)) ** 2
    to_rows = similarity(X, "cosine", rows)
    cases = {
        "query": lib.FacilityLocationMutualInformationFunction(N, 3, data_sijs=COSINE, query_sijs=to_rows),
        "known": lib.FacilityLocationConditionalGainFunction(N, 3, data_sijs=COSINE, private_sijs=to_rows),
    }
    for name, theirs in cases.items():
        ours = tf.FacilityLocation(X, **{name: rows})
        for items in ([3], [0, 5, 9, 31]):
            assert ours(items) == pytest.approx(theirs.evaluate(set(items)), rel=1e-5), name
        picks = [item for item, _ in theirs.maximize(3, "NaiveGreedy", show_progress=False)]
        assert tf.greedy(ours, tf.Cardinality(3)).value == pytest.approx(ours(picks)), name


def test_redundancy_beside_both():
    items = [0, 5, 9, 31]
    disparity = pytest.importorskip("submodlib").DisparitySumFunction(N, "dense", sijs=COSINE)
    assert (len(items) ** 2 + tf.Redundancy(X)(items)) / 2 == pytest.approx(disparity.evaluate(set(items)), rel=1e-5)
    theirs = pytest.importorskip("apricot").SumRedundancySelection(K, optimizer="naive").fit(X)
    assert tf.Redundancy(X, metric="euclidean")(theirs.ranking) == pytest.approx(theirs.gains.sum())


def test_kmedoids():
    distances = cdist(X, X)
    theirs = pytest.importorskip("kmedoids").fasterpam(distances, K, random_state=0)
    ours = tf.Medoids(X)
    assert ours(theirs.medoids.astype(int)) == pytest.approx(-theirs.loss)
    assert tf.maximize(ours, tf.Cardinality(K)).value >= -theirs.loss - 1e-9
