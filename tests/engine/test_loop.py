import numpy as np
import pytest
import torch

import torchfantom as tf
from tests.support.breadth import LIGHTLY, sampled
from tests.support.objectives import OBJECTIVES, BestOf, BestOfState
from tests.support.problems import make
from torchfantom.algorithms.posing import pose
from torchfantom.engine.loop import grow, grown
from torchfantom.engine.runs import Runs
from torchfantom.kernels import compiled
from torchfantom.objectives.base import as_term
from torchfantom.runtime.memory import Budget


def pool_of(f, plain):
    return pose(f, plain.constraints).open()


@pytest.mark.parametrize("objective", ["eq4 dense", "revenue sqrt", "log det rbf", "set function", "sum"])
@pytest.mark.parametrize("limit", [None, 12_000], ids=["at once", "in groups"])
def test_shared_lanes_give_what_each_threshold_gives_alone_with_fewer_gains(
    objective, limit, monkeypatch, needs_kernels
):
    monkeypatch.setattr("torchfantom.runtime.memory._ALWAYS_GRANTED", 0)
    f, plain = make(objective, "groups and two knapsacks", 0, n=80)
    as_term(f).budget = Budget(f.device, limit)
    together, alone = pool_of(f, plain), pool_of(f, plain)
    thresholds = together.gains.max() * 1.15 ** np.arange(-20, 20)
    found = grow(together, Runs.of(thresholds=thresholds[None]))
    paths = found.items[found.of_run].tolist()
    assert paths == [grow(alone, Runs.of(thresholds=one[None, None])).items[0].tolist() for one in thresholds]
    assert len(set(map(tuple, paths))) > 3
    assert limit or together.problem.meter.effort.queries < alone.problem.meter.effort.queries


def test_lazy_evaluation_over_many_items_is_exactly_greedy(device, route):
    x = np.random.default_rng(0).normal(size=(2500, 12))
    f, chosen = tf.FacilityLocation(x, device=device), torch.zeros(1, 2500, dtype=torch.bool, device=device)
    result = tf.greedy(f, tf.Cardinality(25))
    for item in result.indices:
        assert f.gains(chosen.expand(2, -1))[0].argmax() == item
        chosen[0, item] = True
    assert result.queries < 0.6 * 25 * 2500


@pytest.mark.parametrize("priced", [False, True], ids=["by gain", "by density"])
def test_cheap_gains_refreshed_in_bulk_give_exactly_greedy(priced, needs_kernels):
    rng = np.random.default_rng(0)
    chances = rng.random((4000, 40)) * (rng.random((4000, 40)) < 0.2) / 4
    costs = 1 + rng.random(4000) if priced else np.ones(4000)
    solver = tf.density_greedy if priced else tf.greedy
    result = solver(tf.SetCover(chances), tf.Knapsack(costs, 80))
    uncovered, is_open, left = np.ones(40), np.ones(4000, dtype=bool), 80.0
    for item in result.indices.tolist():
        assert np.where(is_open & (costs <= left), chances @ uncovered / costs, 0).argmax() == item
        uncovered *= 1 - chances[item]
        is_open[item] = False
        left -= costs[item]
    assert left < costs[is_open].min()


def test_a_script_skips_what_is_infeasible_or_worthless(route):
    problem = pose(tf.Modular([1.0, -1.0, 2.0, 3.0, 4.0]), tf.Knapsack([1, 1, 1, 2, 1], 2))
    runs = Runs.of(each=2, scripts=np.array([[1, 0, 0, 3], [0, -1, -1, -1]]), banned=np.array([[-1], [4]]))
    paths = grown(problem.open(), runs)
    assert [path.items.tolist() for path in paths] == [[0, 4], [0, 2]]


@pytest.mark.parametrize("objective", sampled(OBJECTIVES, one_in=2))
def test_the_plain_torch_path_gives_the_same_answer(objective, monkeypatch):
    f, plain = make(objective, "everything", 4, n=16)
    at_first = tf.fantom(f, plain.constraints)
    monkeypatch.setattr(compiled, "IN_USE", False)
    f, _ = make(objective, "everything", 4, n=16)
    assert tf.fantom(f, plain.constraints).value == pytest.approx(at_first.value)
    assert tf.maximize(f, plain.constraints, **LIGHTLY).upper_bound >= at_first.value


@pytest.mark.parametrize("solver", [tf.greedy, tf.stochastic_greedy])
@pytest.mark.parametrize(
    ("gains", "message"),
    [
        (lambda self, lanes, items: torch.ones(len(items), 1), "shape"),
        (lambda self, lanes, items: 1 / (1 - self.best[lanes, 0].sign()), "NaN or infinite"),
    ],
)
def test_a_faulty_subclass_is_reported(solver, gains, message, route, monkeypatch):
    monkeypatch.setattr(BestOfState, "gains", gains)
    with pytest.raises(ValueError, match=message):
        solver(BestOf(torch.ones(5, 2)))
