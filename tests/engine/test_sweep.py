"""The sweep beside the lazy engine, and as a tensor program."""

import numpy as np
import pytest
import torch
from torch._subclasses.fake_tensor import FakeTensorMode
from torch.overrides import TorchFunctionMode

import torchfantom as tf
from tests.support.objectives import OBJECTIVES
from tests.support.problems import CONSTRAINTS, make
from torchfantom.algorithms.posing import pose
from torchfantom.engine.lazy import grow_lazily
from torchfantom.engine.runs import Run
from torchfantom.engine.sweep import Sweep
from torchfantom.engine.swept import _Swept, grow_by_sweep
from torchfantom.kernels import native, plain
from torchfantom.runtime.threads import own_threads

FOREIGN = ["set function", "subclass", "sum of coverages"]
BUILT_IN = [name for name in OBJECTIVES if name not in FOREIGN]
# Where a reserve is not exact, the lazy engine does not look again at an item that it has refused.
ALIKE = [*CONSTRAINTS, "distinct", "exactly k", "every class"]
READS = {"numpy", "item", "tolist", "cpu", "nonzero", "__bool__", "__int__", "__float__"}


def runs_for(pool):
    top = pool.gains.max(initial=0) or 1.0
    kinds = [
        Run(exponent=1.0),
        Run(exponent=0.5),
        Run(price=top / 2),
        Run(script=(5, 2, 5, 9), banned=frozenset([2, 7])),
    ]
    return [*(Run(threshold=top * share) for share in (0, 0.3, 1, 3, 10, 1e6)), *kinds]


@own_threads
def assert_alike(f, plain, include):
    pool = pose(f, plain.constraints, range(1, plain.n), include).open()
    if not pool.most:
        return
    runs = runs_for(pool)
    for swept, lazy in zip(grow_by_sweep(pool, runs), grow_lazily(pool, runs), strict=True):
        ours, theirs = swept.items.tolist(), lazy.items.tolist()
        assert swept.gains == pytest.approx([plain.gain(ours[:i], j) for i, j in enumerate(ours)], abs=1e-9)
        if ours != theirs:  # then they part at a tie, or at a gain of 0
            step = next(i for i, pair in enumerate(zip([*ours, -1], [*theirs, -1], strict=False)) if len(set(pair)) > 1)
            assert [*swept.gains, 0][step] == pytest.approx([*lazy.gains, 0][step], abs=1e-12)


@pytest.mark.parametrize("objective", BUILT_IN)
def test_both_engines_make_the_same_choices(objective, device):
    for seed, constraints in enumerate(ALIKE):
        f, plain = make(objective, constraints, seed, n=24, device=device)
        assert_alike(f, plain, plain.singles()[-1] * (seed % 2))


def test_both_engines_keep_the_same_reserve_under_a_budget(device):
    for seed in range(30):
        f, plain = make(
            ["modular", "eq2 dense", "log det rbf"][seed % 3], "minimums under a budget", seed, 24, device=device
        )
        del plain.constraints[2], plain.rules[1]  # the second partition
        assert_alike(f, plain, [])


@pytest.mark.parametrize("objective", FOREIGN)
def test_the_users_code_runs_on_the_lazy_engine(objective, monkeypatch):
    f, plain = make(objective, "cardinality", 0)
    monkeypatch.setenv("TORCHFANTOM_ENGINE", "sweep")
    assert tf.greedy(f, plain.constraints).indices.tolist() == plain.greedy()


def test_an_unknown_engine_is_refused(monkeypatch):
    monkeypatch.setenv("TORCHFANTOM_ENGINE", "fast")
    with pytest.raises(ValueError, match="TORCHFANTOM_ENGINE"):
        tf.greedy(tf.Modular([1.0]))


@pytest.mark.parametrize("fused", [True, False], ids=["fused", "plain"])
@pytest.mark.parametrize("memory_budget", [None, 300_000], ids=["stored", "on demand, in groups"])
def test_long_runs_over_many_items(fused, memory_budget, monkeypatch):
    random = np.random.default_rng(0)
    x, costs = random.normal(size=(400, 8)), random.random(400)
    monkeypatch.setattr("torchfantom.runtime.memory._ALWAYS_GRANTED", 0)
    monkeypatch.setattr(native, "FUSED", fused)
    f = tf.FacilityLocation(x, weights=costs, memory_budget=memory_budget) + tf.LogDeterminant(x)
    answers = []
    for engine in ("lazy", "sweep"):
        monkeypatch.setenv("TORCHFANTOM_ENGINE", engine)
        answers.append(tf.fantom(f, [tf.Cardinality(45), tf.Knapsack(costs, 9)], epsilon=0.5).indices.tolist())
    assert answers[0] == answers[1]
    assert len(answers[0]) > 35


def test_there_is_at_most_one_read_for_eight_steps(monkeypatch):
    monkeypatch.setattr(native, "FUSED", False)
    random, reads = np.random.default_rng(0), []
    x = random.normal(size=(120, 30))
    limits = [tf.Cardinality(48), tf.GroupLimits(np.arange(120) % 7, 9), tf.Knapsack(random.random(120), 40)]
    swept = _Swept(pose(tf.FacilityLocation(x) + tf.LogDeterminant(x), limits).open())

    class Reads(TorchFunctionMode):
        def __torch_function__(self, function, types, args=(), kwargs=None):
            reads.extend({function.__name__} & READS)
            return function(*args, **kwargs or {})

    with Reads():
        paths = swept.follow([Run(threshold=1.3**i) for i in range(30)])
    assert 0 < len(reads) <= max(len(path.items) for path in paths) / 8


def started(objective, constraints):
    f, problem = make(objective, constraints, 0, n=16, dtype=np.float32)
    pool = pose(f, problem.constraints).open()
    swept, runs = _Swept(pool), runs_for(pool)
    return Sweep(swept.table.start(1, len(runs)), swept.masks, swept.needs, swept._plan(runs))


def moved(thing, move, seen):
    """The object with every tensor that it holds, also in its closures, replaced in place by `move` of it."""
    if isinstance(thing, torch.Tensor):
        return move(thing)
    if isinstance(thing, list | tuple):
        parts = [moved(part, move, seen) for part in thing]
        return type(thing)(*parts) if hasattr(thing, "_fields") else type(thing)(parts)
    if (
        id(thing) not in seen
        and getattr(thing, "__module__", "").startswith("torchfantom")
        and not isinstance(thing, type)
    ):
        seen.add(id(thing))
        for cell in getattr(thing, "__closure__", None) or ():
            cell.cell_contents = moved(cell.cell_contents, move, seen)
        vars(thing).update({name: moved(part, move, seen) for name, part in vars(thing).items()})
    return thing


TRACED = [
    ("sum", "groups and two knapsacks"),
    ("eq3 dot+", "minimums under a budget"),
    ("eq4 sparse", "distinct"),
    ("revenue sqrt", "oracle"),
    ("saturated cosine", "every class"),
    ("set cover, probabilistic", "cardinality"),
]


@pytest.mark.parametrize(("objective", "constraints"), TRACED)
def test_a_step_runs_on_fake_cuda_tensors_which_have_no_values(objective, constraints):
    sweep = started(objective, constraints)
    with FakeTensorMode():
        moved(sweep, lambda real: torch.empty(real.shape, dtype=real.dtype, device="cuda"), set())
        for _ in range(2):
            picks, gains = sweep.step()
        assert (picks.device.type, gains.device.type, picks.shape) == ("cuda", "cuda", (1, 10, 1))
        with pytest.raises(Exception, match="_local_scalar_dense"):
            picks.sum().item()


@pytest.mark.parametrize(("objective", "constraints"), [case for case in TRACED if case[1] != "oracle"])
def test_a_step_is_traced_whole(objective, constraints):
    eager, traced = started(objective, constraints), started(objective, constraints)
    torch.compiler.reset()
    step = torch.compile(traced.step, fullgraph=True, backend="eager")
    for _ in range(2):
        torch.testing.assert_close(step(), eager.step())


@pytest.mark.parametrize("term", range(5))
@pytest.mark.parametrize("shared", [False, True])
def test_the_reduction_in_blocks_is_the_pairs_reduction(term, shared, monkeypatch):
    monkeypatch.setitem(plain._BLOCK, "cpu", 100)
    rows, state, weights = torch.rand(1 if shared else 3, 9, 7), torch.rand(3, 2, 7), torch.rand(3, 1, 7)
    pairs = torch.cartesian_prod(torch.arange(2), torch.arange(9)).T
    each = [plain.gains(term, rows[p % len(rows)], pairs[1], state[p], pairs[0], weights[p, 0]) for p in range(3)]
    torch.testing.assert_close(plain.table_gains(term, rows, state, weights), torch.stack(each).view(3, 2, 9))
