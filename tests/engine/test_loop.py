import numpy as np
import pytest
import torch
from torch.overrides import TorchFunctionMode

import torchfantom as tf
from tests.support.breadth import LIGHTLY, sampled
from tests.support.objectives import OBJECTIVES, BestOf, BestOfState
from tests.support.problems import make
from torchfantom.algorithms.posing import pose
from torchfantom.engine.loop import grow
from torchfantom.engine.runs import Run
from torchfantom.kernels import native
from torchfantom.runtime.memory import Budget


@pytest.fixture(autouse=True)
def lazy_engine(monkeypatch):
    monkeypatch.setenv("TORCHFANTOM_ENGINE", "lazy")


def pool_of(f, plain):
    return pose(f, plain.constraints).open()


@pytest.mark.parametrize("objective", ["eq4 dense", "revenue sqrt", "log det rbf", "set function", "sum"])
@pytest.mark.parametrize("limit", [None, 12_000], ids=["at once", "in groups"])
def test_shared_lanes_give_what_each_threshold_gives_alone_with_fewer_gains(objective, limit, device, monkeypatch):
    monkeypatch.setattr("torchfantom.runtime.memory._ALWAYS_GRANTED", 0)
    f, plain = make(objective, "groups and two knapsacks", 0, n=80, device=device)
    f.__term__().budget = Budget(f.device, limit)
    together, alone = pool_of(f, plain), pool_of(f, plain)
    runs = [Run(threshold=threshold) for threshold in together.gains.max() * 1.15 ** np.arange(20, -20, -1)]
    paths = [path.items.tolist() for path in grow(together, runs)]
    assert paths == [grow(alone, [run])[0].items.tolist() for run in runs]
    assert len(set(map(tuple, paths))) > 3
    assert limit or together.problem.meter.effort.queries < alone.problem.meter.effort.queries


def test_lazy_evaluation_over_many_items_is_exactly_greedy(device):
    x = np.random.default_rng(0).normal(size=(2500, 12))
    f, chosen = tf.FacilityLocation(x, device=device), torch.zeros(1, 2500, dtype=torch.bool, device=device)
    result = tf.greedy(f, tf.Cardinality(25))
    for item in result.indices:
        assert f.gains(chosen.expand(2, -1))[0].argmax() == item
        chosen[0, item] = True
    assert result.queries < 0.4 * 25 * 2500


def test_a_script_skips_what_is_infeasible_or_worthless():
    problem = pose(tf.Modular([1.0, -1.0, 2.0, 3.0, 4.0]), tf.Knapsack([1, 1, 1, 2, 1], 2))
    paths = grow(problem.open(), [Run(script=(1, 0, 0, 3)), Run(script=(0,), banned=frozenset([4]))])
    assert [path.items.tolist() for path in paths] == [[0, 4], [0, 2]]


@pytest.mark.parametrize("objective", sampled(OBJECTIVES, one_in=2))
def test_the_plain_torch_path_gives_the_same_answer(objective, monkeypatch):
    f, plain = make(objective, "everything", 4, n=16)
    fused = tf.fantom(f, plain.constraints)
    monkeypatch.setattr(native, "FUSED", False)
    f, _ = make(objective, "everything", 4, n=16)
    assert tf.fantom(f, plain.constraints).value == pytest.approx(fused.value)
    assert tf.maximize(f, plain.constraints, **LIGHTLY).upper_bound >= fused.value


def test_a_step_reads_from_the_device_about_once_however_many_lanes(monkeypatch):
    monkeypatch.setattr(native, "FUSED", False)
    f, plain = make("eq4 cosine", "knapsack", 0, n=40)
    pool, reads = pool_of(f, plain), []

    class Reads(TorchFunctionMode):
        def __torch_function__(self, function, types, args=(), kwargs=None):
            if function.__name__ in ("numpy", "item", "tolist", "cpu", "nonzero", "__bool__", "__int__", "__float__"):
                reads.append(function.__name__)
            return function(*args, **kwargs or {})

    with Reads():
        paths = grow(pool, [Run(threshold=1.1**i) for i in range(60)])
    assert 0 < len(reads) <= 3 * max(len(path.items) for path in paths)


@pytest.mark.parametrize("solver", [tf.greedy, tf.stochastic_greedy])
@pytest.mark.parametrize(
    ("gains", "message"),
    [
        (lambda self, lanes, items: torch.ones(len(items), 1), "shape"),
        (lambda self, lanes, items: 1 / (1 - self.best[lanes, 0].sign()), "NaN or infinite"),
    ],
)
def test_a_faulty_subclass_is_reported(solver, gains, message, monkeypatch):
    monkeypatch.setattr(BestOfState, "gains", gains)
    with pytest.raises(ValueError, match=message):
        solver(BestOf(torch.ones(5, 2)))
