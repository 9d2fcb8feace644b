"""Where work runs, and that no setting of the caller's changes its answer."""

import numpy as np
import pytest
import torch
from torch.overrides import TorchFunctionMode
from torch.utils._pytree import tree_leaves, tree_map

import torchfantom as tf
from tests.support import pretend_cuda
from tests.support.breadth import sampled
from tests.support.objectives import BUILT_IN, OBJECTIVES, similarity
from tests.support.problems import make

X = np.random.default_rng(0).normal(size=(60, 24)).astype(np.float32)
PRODUCTS = {"mm", "bmm", "matmul", "__matmul__", "addmm", "mv", "linalg_vecdot", "einsum"}
MPS = torch.device("mps", 0)


def test_a_card_that_torch_cannot_use_gives_way_to_the_cpu_with_one_warning(monkeypatch):
    class TooOld(TorchFunctionMode):
        def __torch_function__(self, function, types, args=(), kwargs=None):
            if pretend_cuda.is_gpu((kwargs or {}).get("device")):
                raise RuntimeError("CUDA error: no kernel image is available for execution on the device\nMore.")
            return function(*args, **kwargs or {})

    monkeypatch.setattr(torch.cuda, "is_available", lambda: True)
    with TooOld(), pytest.warns(UserWarning, match=r"cannot use this GPU \(CUDA error: no kernel image") as caught:
        result = tf.greedy(tf.FacilityLocation(X), [3, tf.Distinct(X)])
    assert (len(caught), result.indices.device.type, len(result.indices)) == (1, "cpu", 3)


class OnMps(torch.Tensor):
    __torch_function__ = torch._C._disabled_torch_function_impl


class PretendMps(TorchFunctionMode):
    """Apple's GPU has no float64, and its tensors neither mix with the CPU's nor become arrays."""

    def __torch_function__(self, function, types, args=(), kwargs=None):
        kwargs, name = kwargs or {}, function.__name__
        leaves = tree_leaves((args, kwargs))
        there, asked = (
            any(isinstance(leaf, OnMps) for leaf in leaves),
            [str(leaf)[:3] for leaf in leaves if is_device(leaf)],
        )
        if function is torch.device or not (there or "mps" in asked):
            return function(*args, **kwargs)
        if name == "__get__" and function.__self__.__name__ in ("device", "is_cpu"):
            return MPS if function.__self__.__name__ == "device" else False
        assert name != "__array__" and (name != "numpy" or kwargs.get("force"))
        assert name in pretend_cuda.CROSSING or not any(type(leaf) is torch.Tensor and leaf.ndim for leaf in leaves)
        args, kwargs = tree_map(lambda leaf: "cpu" if is_device(leaf) else leaf, (args, kwargs))
        result, stays = function(*args, **kwargs), "mps" in asked if asked else name != "cpu"
        if not isinstance(result, torch.Tensor):
            return result
        assert not (stays and result.dtype == torch.float64)
        return result.as_subclass(OnMps if stays else torch.Tensor)


def is_device(value):
    return isinstance(value, torch.device) or (isinstance(value, str) and value in ("cpu", "mps"))


def test_tensors_on_apples_gpu_are_solved_on_the_cpu():
    def solve(x):
        f = tf.FacilityLocation(x, weights=x[:, 0].abs()) + tf.Medoids(x) + tf.LogDeterminant(x) + tf.Modular(x[:, 1])
        limits = [5, tf.Knapsack(x[:, 2].abs(), 3), tf.GroupLimits(x[:, 3].long(), 3), tf.Distinct(x, 0.5)]
        chosen = tf.greedy(f, limits, candidates=x[:, 4] < 1).indices
        return chosen, tf.rerank(x, x[:, 0], 4), tf.deduplicate(x, 0.5, scores=x[:, 0])

    expected = solve(torch.from_numpy(X))
    with PretendMps():
        found = solve(torch.from_numpy(X).to("mps"))
        assert [part.device.type for part in found] == ["cpu", "mps", "mps"]
        assert [part.tolist() for part in found] == [part.tolist() for part in expected]
        with pytest.raises(ValueError, match="device='mps' is not supported"):
            tf.Modular([1.0], device="mps")


@pytest.mark.usefixtures("pretend_gpu")
@pytest.mark.parametrize("name", sampled(BUILT_IN, one_in=4))
def test_a_part_whose_device_was_only_the_default_follows_the_other(name):
    f, plain = make(name, "none", 0, device=None)
    total = 2 * f + tf.Modular(torch.ones(10))
    assert f.device.type == "cuda"
    assert total([1, 4, 7]) == pytest.approx(2 * plain.value([1, 4, 7]) + 3, rel=1e-6)


@pytest.mark.usefixtures("pretend_gpu")
def test_parts_that_were_placed_on_two_devices_are_refused():
    assert (tf.LogDeterminant(torch.from_numpy(X)) + -1 * tf.Modular(X[:, 0])).device.type == "cpu"
    with pytest.raises(ValueError, match="cannot be added"):
        tf.LogDeterminant(torch.from_numpy(X)) + tf.Modular(X[:, 0], device="cuda")


@pytest.mark.parametrize("name", OBJECTIVES)
def test_autocast_changes_no_gain_or_choice(name, monkeypatch):
    monkeypatch.setenv("TORCHFANTOM_ENGINE", "sweep")

    def solve():
        f, plain = make(name, "cardinality", 0, dtype=np.float32)
        result = tf.greedy(f, plain.constraints)
        return result.indices.tolist(), result.gains.tolist(), result.value, f.gains(np.eye(10, dtype=bool)).tolist()

    with torch.autocast("cpu", torch.bfloat16):
        found = solve()
        assert torch.is_autocast_enabled("cpu")
    assert found == solve()


class Products(TorchFunctionMode):
    """Rounds the factors of float32 products as TF32 does, and counts the entries of the largest float64 tensor."""

    widest = 0

    def __torch_function__(self, function, types, args=(), kwargs=None):
        if function.__name__ in PRODUCTS:
            args = tree_map(as_tf32, args)
        result = function(*args, **kwargs or {})
        if isinstance(result, torch.Tensor) and result.dtype == torch.float64 and result.is_cuda:
            self.widest = max(self.widest, result.numel())
        return result


def as_tf32(value):
    is_narrowed = isinstance(value, torch.Tensor) and value.is_cuda and value.dtype == torch.float32
    return (value.contiguous().view(torch.int32) & -(2**13)).view(torch.float32) if is_narrowed else value


@pytest.fixture
def tf32(pretend_gpu):
    before = torch.get_float32_matmul_precision()
    torch.set_float32_matmul_precision("high")
    with Products() as products:
        yield products
    torch.set_float32_matmul_precision(before)


@pytest.mark.parametrize("metric", ["cosine", "dot", "rbf"])
def test_tf32_costs_no_digit_and_brings_no_float64_matrix(metric, tf32):
    rows = torch.from_numpy(X).to("cuda")
    assert np.abs((rows @ rows.T).numpy(force=True) - X @ X.T).max() > 1e-3
    f, s = tf.FacilityLocation(X, metric=metric), similarity(X, metric)
    result = tf.greedy(f, 3)
    assert result.gains[0].item() == pytest.approx(s.sum(1).max(), rel=2e-6)
    assert result.value == pytest.approx(s[result.indices.tolist()].max(0).sum(), rel=2e-6)
    assert tf32.widest < len(X) ** 2


@pytest.mark.parametrize("name", ["eq2 dot+", "eq3 dot+", "redundancy cosine+", "eq4 on demand", "sum"])
def test_tf32_changes_no_gain(name, tf32):
    f, plain = make(name, "none", 0, dtype=np.float32, device="cuda")
    gains = f.gains(np.arange(10)[None] < 3)[0, 3:].tolist()
    assert gains == pytest.approx([plain.gain([0, 1, 2], item) for item in range(3, 10)], abs=1e-5)


def test_tf32_changes_no_batch(tf32):
    items = np.arange(60).reshape(3, 20)
    found = tf.batch.greedy(tf.GraphCut(np.abs(X), metric="dot") + tf.FacilityLocation(X), 4, items=items)
    for own, chosen, value in zip(items, found.indices.tolist(), found.values.tolist(), strict=True):
        dot, cosine = similarity(np.abs(X), "dot")[chosen], similarity(X, "cosine")[chosen]
        assert value == pytest.approx(dot[:, own].sum() - dot[:, chosen].sum() + cosine[:, own].max(0).sum(), rel=2e-6)
