"""What single objectives offer or refuse, beyond the contract."""

import re

import numpy as np
import pytest
import scipy.sparse as sp
import torch

import torchfantom as tf
from tests.support.objectives import similarity
from torchfantom.similarity import definite

X = np.random.default_rng(0).normal(size=(30, 4))


@pytest.mark.parametrize("options", [{}, {"targets": X[:7] + 1}, {"memory_budget": 500}, {"metric": "rbf"}])
def test_assign_names_the_most_similar_chosen_item(options, device):
    chosen = np.array([17, 3, 8, 21])
    s = similarity(X, options.get("metric", "cosine"), options.get("targets"))
    assert (
        tf.FacilityLocation(X, device=device, **options).assign(chosen).tolist() == chosen[s[chosen].argmax(0)].tolist()
    )


@pytest.mark.parametrize("ridge", [1.0, 1e-6, 0.0])
@pytest.mark.parametrize("precomputed", [False, True])
def test_duplicate_rows_do_not_break_the_log_determinant(ridge, precomputed, device):
    x = np.repeat(3 * X[:5], 8, axis=0).astype(np.float32)
    f = tf.LogDeterminant(
        x @ x.T if precomputed else x, metric="precomputed" if precomputed else "dot", ridge=ridge, device=device
    )
    result = tf.maximize(f, tf.Cardinality(20))
    rows = x[result.indices.tolist()].astype(float)
    assert result.value == pytest.approx(np.linalg.slogdet(rows @ rows.T + ridge * np.eye(len(rows)))[1], rel=1e-4)
    assert result.upper_bound >= result.value
    assert not f.gains(np.arange(40)[None] < 12).isnan().any()


def test_a_kernel_too_large_to_factor_is_caught_by_its_pivots(monkeypatch):
    monkeypatch.setattr(definite, "_BLOCK", 1)
    monkeypatch.setattr(definite, "CHECKED_WHOLE", 1)
    f = tf.LogDeterminant([[1.0, 2.0], [2.0, 1.0]], metric="precomputed")
    with pytest.raises(ValueError, match="not positive semi-definite"):
        tf.greedy(f)


@pytest.mark.parametrize("form", [np.array, sp.csr_array])
def test_negative_precomputed_entries_count_as_zero_with_one_warning(form):
    with pytest.warns(UserWarning, match="negative") as caught:
        assert tf.GraphCut(form([[1.0, -5.0], [2.0, 1.0]]), metric="precomputed", redundancy=0)([0, 1]) == 4
    assert len(caught) == 1


def test_cosine_ignores_length_and_a_zero_vector_is_like_nothing():
    f = tf.FacilityLocation(np.array([[1e-30, 0], [1e30, 0], [0, 0]], np.float32))
    assert [f([item]) for item in range(3)] == [2, 2, 0]


def test_a_counterexample_is_real():
    def function(mask):
        return mask.sum(1).double().sqrt() + (mask[:, 2] & mask[:, 5])

    f = tf.SetFunction(function, 8)
    with pytest.raises(ValueError, match="not submodular") as caught:
        tf.check_submodular(f)
    item, small, large = re.search(r"item (\d+) .*\[(.*?)\].*\[(.*?)\]", str(caught.value)).groups()
    small, large = ([int(word) for word in re.findall(r"\d+", text)] for text in (small, large))
    assert set(small) < set(large)
    assert f([*large, int(item)]) - f(large) > f([*small, int(item)]) - f(small)


def test_a_users_objective_may_hand_out_a_built_in_state():
    class Wrapped(tf.Objective):
        def start(self, lanes):
            return inner.start(lanes)

    inner, limits = tf.FacilityLocation(X), tf.Knapsack(X[:, 0] ** 2, 1)
    state, (lane, item) = inner.start(1), torch.tensor([[0], [3]], device=inner.device)
    state.add(lane, item)
    assert isinstance(state, tf.State)
    assert state.gains(lane, item + 1).item() == pytest.approx(inner([3, 4]) - inner([3]))
    wrapped = Wrapped(inner.n, device=inner.device, dtype=inner.dtype, monotone=True)
    assert tf.fantom(wrapped, limits).indices.tolist() == tf.fantom(inner, limits).indices.tolist()


def test_only_a_modular_objective_may_have_a_negative_weight():
    assert (tf.FacilityLocation(X) + -2 * tf.Modular(np.ones(30)))([0]) == tf.FacilityLocation(X)([0]) - 2
    assert tf.maximize(0 * tf.FacilityLocation(X)).value == 0
    assert (np.float32(2) * tf.Modular([1.0]))([0]) == (torch.tensor(2) * tf.Modular([1.0]))([0]) == 2


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: tf.FacilityLocation(X, metric="l2"), "metric='l2' is unknown"),
        (lambda: tf.FacilityLocation(X, bandwidth=1), "bandwidth has no meaning"),
        (lambda: tf.FacilityLocation(X, metric="rbf", bandwidth=0), "bandwidth is 0"),
        (lambda: tf.FacilityLocation(X, redundancy=-1), "redundancy is -1"),
        (lambda: tf.FacilityLocation(X, weights=[1]), "weights has length 1, but there are 30 targets"),
        (lambda: tf.FacilityLocation(X, weights=X[:, 0]), "weights has .* negative"),
        (lambda: tf.FacilityLocation(X, targets=X[:, :2]), "targets has 2 features"),
        (lambda: tf.FacilityLocation(X, neighbors=0), "neighbors is 0"),
        (lambda: tf.FacilityLocation(X**2, metric="precomputed", targets=X), "targets has no meaning"),
        (lambda: tf.FacilityLocation(X**2, metric="precomputed", redundancy=1), "square"),
        (lambda: tf.FacilityLocation(1e160 * X, metric="dot"), "overflow"),
        (lambda: tf.FacilityLocation(X, device="cuda:99"), "device='cuda:99' is not available"),
        (lambda: tf.FacilityLocation(X, device="gpu"), "device='gpu'"),
        (lambda: tf.FacilityLocation(X).assign([]), "indices is empty"),
        (lambda: tf.FacilityLocation(X)([30]), "indices has the index 30"),
        (lambda: tf.FacilityLocation(X).gains(np.zeros((1, 29), bool)), "mask has shape"),
        (lambda: tf.GraphCut(X, groups=[0]), "groups has length 1"),
        (lambda: tf.Revenue(X**2), "adjacency .* not square"),
        (lambda: tf.Revenue(-np.eye(2)), "adjacency has 2 negative"),
        (lambda: tf.Revenue(np.eye(2), product_weights=[-1]), "product_weights has 1 negative"),
        (lambda: tf.FeatureBased(X), "features has .* negative"),
        (lambda: tf.FeatureBased(X**2, concave="log"), "concave='log' is unknown"),
        (lambda: tf.FeatureBased(X**2, concave=torch.square), "concave is not concave"),
        (lambda: tf.FeatureBased(X**2, concave=torch.log), "concave is NaN or infinite at 0"),
        (lambda: tf.FeatureBased(X**2, concave=torch.neg), "concave decreases"),
        (lambda: tf.SetCover([[2]]), "membership has values above 1"),
        (lambda: tf.SaturatedCoverage(X, saturation=-1), "saturation is -1"),
        (lambda: tf.LogDeterminant(X, metric="euclidean"), "not positive semi-definite"),
        (lambda: tf.LogDeterminant([[1, 2], [2, 1]], metric="precomputed", ridge=9), "not positive semi-definite"),
        (lambda: tf.LogDeterminant([[1, 0], [1, 1]], metric="precomputed"), "not symmetric"),
        (lambda: tf.SetFunction(lambda mask: mask, 3), "function returned shape"),
        (lambda: tf.SetFunction(lambda mask: mask.sum(1).log(), 3), "function returned NaN or an infinite"),
        (lambda: tf.Modular([1]) + tf.Modular([1, 2]), "n must be the same"),
        (lambda: -1 * tf.FacilityLocation(X), "weight .* negative"),
    ],
)
def test_bad_input(build, message):
    with pytest.raises(ValueError, match=message):
        build()
