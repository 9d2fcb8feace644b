"""The CUDA branches, on a machine that has no GPU."""

import numpy as np
import pytest
import scipy.sparse as sp
import torch

import torchfantom as tf
from tests.support import pretend_cuda
from tests.support.breadth import LIGHTLY, crossed, sampled
from tests.support.objectives import OBJECTIVES
from tests.support.problems import FURTHER, make
from torchfantom.sklearn import SubsetSelector

X = np.random.default_rng(0).normal(size=(200, 4))

pytestmark = pytest.mark.usefixtures("pretend_gpu")


def test_the_pretence_catches_mixed_devices():
    with pytest.raises(RuntimeError, match="two devices"):
        torch.ones(2, device="cuda") + torch.ones(2)
    with pytest.raises(TypeError, match="NumPy"):
        torch.ones(2).to("cuda").exp().numpy()


@pytest.mark.parametrize("objective", sampled(OBJECTIVES, one_in=3))
def test_every_objective_stays_on_its_device(objective):
    f, plain = make(objective, "everything", 1, device="cuda")
    include = plain.singles()[-1]
    result = tf.maximize(f, plain.constraints, include=include, candidates=range(1, 10), time_limit=1e4, **LIGHTLY)
    mask = np.isin(np.arange(10), result.indices.tolist())[None]
    assert {t.device.type for t in (result.indices, result.gains, f(mask), f.gains(mask))} == {"cuda"}
    assert result.value == pytest.approx(plain.value(result.indices.tolist()))
    assert result.upper_bound >= plain.optimum(include, range(1, 10)) - 1e-12
    tf.check_submodular(f, trials=4)


@pytest.mark.parametrize(("constraints", "name"), crossed(FURTHER, ["lazy", "auto"], one_in=2))
def test_minimums_and_distinct_stay_on_the_device(constraints, name, monkeypatch):
    monkeypatch.setenv("TORCHFANTOM_ENGINE", name)
    f, plain = make("eq4 cosine", constraints, 0, n=24, device="cuda")
    assert plain.feasible(tf.maximize(f, plain.constraints, effort=0.1, epsilon=1).indices.tolist())


@pytest.mark.parametrize("solver", [tf.batch.greedy, tf.batch.fantom, tf.batch.maximize])
def test_a_batch_stays_on_the_device(solver, route):
    items, costs = torch.arange(30, device="cuda").view(3, 10), np.abs(X[:, 0])
    f, limits = tf.FacilityLocation(X, redundancy=0.3) + tf.LogDeterminant(X), [tf.Knapsack(costs, 1), tf.Distinct(X)]
    results = solver(f, limits, items=items, scores=items / 30, budgets=[1, 2, 0])
    assert {t.device.type for t in (results.indices, results.sizes, results.values, results[1].gains)} == {"cuda"}
    assert 0 < costs[results[1].indices.tolist()].sum() <= 2


def test_a_set_function_is_evaluated_not_much_more_often_than_on_a_cpu():
    def evaluations(device):
        reach, counts = torch.linspace(1, 2, 500, device=device), []
        f = tf.SetFunction(lambda mask: counts.append(len(mask)) or (mask * reach).sum(1).sqrt(), 500, device=device)
        tf.greedy(f, tf.Cardinality(20))
        return sum(counts)

    assert evaluations("cuda") <= 2 * evaluations("cpu")


def test_where_input_goes():
    assert tf.FacilityLocation(X).device == pretend_cuda.GPU
    assert tf.FacilityLocation(torch.tensor(X)).device.type == "cpu"
    with pytest.raises(ValueError, match="cannot be added"):
        tf.Modular([1.0], device="cuda") + tf.Modular([1.0], device="cpu")


def test_tensors_on_the_gpu_serve_as_any_argument():
    x, labels = torch.tensor(X, device="cuda"), torch.arange(200, device="cuda") % 3
    limits = [tf.GroupLimits(labels, 2), tf.Knapsack(x[:, 0].abs(), 1)]
    f = tf.FacilityLocation(x, targets=X[:50], weights=x[:50, 0].abs(), metric="rbf", neighbors=9)
    result = tf.fantom(f, limits, candidates=labels < 2)
    assert f(result.indices) == result.value
    assert set(f.assign(result.indices).tolist()) == set(result.indices.tolist())
    assert limits[0].addable((labels == 0)[None]).device.type == "cuda"


def test_a_fitted_selector_holds_nothing_on_the_gpu():
    selector = SubsetSelector(3).fit(X)
    assert selector.weights_.sum() == 200
    assert {selector.selection_.indices.device.type, selector.selection_.gains.device.type} == {"cpu"}


@pytest.mark.parametrize("form", [np.asarray, torch.from_numpy, sp.csr_array])
def test_an_upload_that_cannot_fit_is_refused(form, monkeypatch):
    monkeypatch.setattr(torch.cuda, "mem_get_info", lambda _: (2**25, 2**33))
    with pytest.raises(MemoryError, match=r"needs 33\.6 MiB, but 32\.0 MiB is free on cuda:0\. Pass device='cpu'"):
        tf.FeatureBased(form(np.ones((2100, 2100))), device="cuda")


def test_running_out_midway_raises_memory_error(monkeypatch):
    def refuse(*_, **__):
        raise torch.OutOfMemoryError("CUDA out of memory")

    f = tf.FacilityLocation(X)
    monkeypatch.setattr(torch, "mm", refuse)
    with pytest.raises(MemoryError, match="device='cpu'"):
        tf.greedy(f)
