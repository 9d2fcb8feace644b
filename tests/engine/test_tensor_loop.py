"""The tensor loop beside the compiled one, and as a program that never reads from its device."""

from contextlib import contextmanager

import numpy as np
import pytest
import scipy.sparse as sp
import torch
from torch._subclasses.fake_tensor import FakeTensorMode

import torchfantom as tf
from tests.support import pretend_cuda
from tests.support.breadth import RUNS_ALL, sampled
from tests.support.objectives import BUILT_IN, OBJECTIVES
from tests.support.problems import CONSTRAINTS, make
from tests.support.reads import Reads
from torchfantom.algorithms.posing import pose
from torchfantom.engine import heaps, tensor_loop
from torchfantom.engine.runs import Runs
from torchfantom.kernels import compiled
from torchfantom.runtime.threads import own_threads

# Where a reserve is not exact, the two loops look again at different times at an item that it has refused.
ALIKE = [*CONSTRAINTS, "distinct", "exactly k", "every class", "distinct minimums"]
APART = {
    "euclidean": lambda x: tf.Distinct(x, 2.5, distance="euclidean"),
    "sparse euclidean": lambda x: tf.Distinct(sp.csr_array(np.diag(x[:, 1])), 1, distance="euclidean"),
    "cosine": lambda x: tf.Distinct(x, 0.7),
    "sparse": lambda x: tf.Distinct(sp.csr_array(x * (x > 1.5)), 0.99),
    "precomputed": lambda x: tf.Distinct(np.triu(x @ x.T, 1), 12, metric="precomputed"),
    "jaccard": lambda x: tf.Distinct(x > 0, 0.8, metric="jaccard"),
    "manhattan": lambda x: tf.Distinct(x, 7, distance="manhattan"),
}


def runs_for(pool):
    """Six thresholds, two exponents, a price, and a script with bans."""
    top, scripts, banned = pool.gains.max(initial=0) or 1.0, np.full((5, 4), -1), np.full((5, 2), -1)
    scripts[4], banned[4] = (5, 2, 5, 9), (2, 7)
    options = {"exponents": np.array([0, 1, 0.5, 0, 0]), "prices": np.array([0, 0, 0, top / 2, 0])}
    runs = Runs.of(each=5, banned=pool.places(banned), scripts=pool.places(scripts), **options)
    thresholds = top * np.array([0, 0.3, 1, 3, 10, 1e6, 0, 0, 0, 0])
    return runs._replace(kinds=np.array([0, 0, 0, 0, 0, 0, 1, 2, 3, 4]), thresholds=thresholds)


def pool_of(f, plain, include=None):
    try:
        return pose(f, plain.constraints, range(1, plain.n), include).open()
    except ValueError as error:
        assert "at_least" in str(error)
        return None


@own_threads
def assert_alike(pool, plain):
    runs = runs_for(pool)
    both = [engine.follow(pool, runs) for engine in (tensor_loop, heaps)]
    for in_tensors, by_heaps in zip(*(pool.whole(paths.only(paths.of_run)) for paths in both), strict=True):
        ours, theirs = in_tensors.items.tolist(), by_heaps.items.tolist()
        assert plain.fits(ours) and plain.fits(theirs)
        assert in_tensors.gains == pytest.approx([plain.gain(ours[:i], j) for i, j in enumerate(ours)], abs=1e-9)
        if ours != theirs:  # then they part at a tie, or at a gain of 0
            step = next(i for i, pair in enumerate(zip([*ours, -1], [*theirs, -1], strict=False)) if len(set(pair)) > 1)
            assert [*in_tensors.gains, 0][step] == pytest.approx([*by_heaps.gains, 0][step], abs=1e-12)


@pytest.mark.parametrize("objective", OBJECTIVES)
def test_both_loops_make_the_same_choices(objective, device, needs_kernels):
    for seed, constraints in list(enumerate(ALIKE))[:: 1 if RUNS_ALL else 2 + len(objective) % 2]:
        f, plain = make(objective, constraints, seed, n=24, device=device)
        if (pool := pool_of(f, plain, plain.singles()[-1] * (seed % 2))) and pool.most:
            assert_alike(pool, plain)


@pytest.mark.parametrize("constraints", [*ALIKE, "minimums under a budget"])
def test_narrow_fronts_change_no_choice(constraints, device, monkeypatch):
    for seed, objective in enumerate(["set cover", "facility location", "modular"]):
        f, plain = make(objective, constraints, seed, n=40, device=device)
        if not (pool := pool_of(f, plain)):
            continue
        on_whole_pool = tensor_loop.follow(pool, runs_for(pool))
        with monkeypatch.context() as patch:
            patch.setattr(tensor_loop, "_LEAST_WIDTH", 2)
            patch.setattr(tensor_loop, "_front_size", lambda count, width: count if width > 8 else min(width, count))
            on_fronts = tensor_loop.follow(pool, runs_for(pool))
        if len(pool.reserve):  # a refused item gets its second chance at another time
            assert all(plain.fits(path.items.tolist()) for path in pool.whole(on_fronts))
        else:
            assert on_fronts.items[on_fronts.of_run].tolist() == on_whole_pool.items[on_whole_pool.of_run].tolist()


def test_a_large_pool_of_equal_gains_is_taken_in_order(route):
    limits = [tf.Cardinality(60), tf.GroupLimits(np.arange(60_000) // 1500, 2)]
    expected = [1500 * group + place for group in range(30) for place in range(2)]
    assert tf.greedy(tf.Modular(np.ones(60_000)), limits).indices.tolist() == expected


def test_both_loops_keep_the_same_reserve_under_a_budget(device, needs_kernels):
    for seed in range(30):
        objective = ["modular", "eq2 dense", "log det rbf"][seed % 3]
        f, plain = make(objective, "minimums under a budget", seed, 24, device=device)
        del plain.constraints[2], plain.rules[1]  # the second partition
        if pool := pool_of(f, plain):
            assert_alike(pool, plain)


def test_a_lane_that_has_just_forked_keeps_to_the_oracle(needs_kernels):
    f, plain = make("facility location", "everything", 8, n=24)
    assert_alike(pool_of(f, plain), plain)


def test_an_unknown_engine_is_refused(monkeypatch):
    monkeypatch.setenv("TORCHFANTOM_ENGINE", "fast")
    with pytest.raises(ValueError, match="TORCHFANTOM_ENGINE"):
        tf.greedy(tf.Modular([1.0]))


@pytest.mark.parametrize("memory_budget", [None, 300_000], ids=["stored", "on demand, in groups"])
def test_long_runs_over_many_items(memory_budget, monkeypatch, needs_kernels):
    random = np.random.default_rng(0)
    x, costs = random.normal(size=(400, 8)), random.random(400)
    monkeypatch.setattr("torchfantom.runtime.memory._ALWAYS_GRANTED", 0)
    f = tf.FacilityLocation(x, weights=costs, memory_budget=memory_budget) + tf.LogDeterminant(x)
    answers = []
    for is_compiled in (True, False):
        monkeypatch.setattr(compiled, "IN_USE", is_compiled)
        answers.append(tf.fantom(f, [tf.Cardinality(45), tf.Knapsack(costs, 9)], epsilon=0.5).indices.tolist())
    assert answers[0] == answers[1]
    assert len(answers[0]) > 35


def test_equal_gains_go_to_the_lowest_index(route):
    member = np.eye(300, dtype=bool).repeat(2, 0)
    assert tf.greedy(tf.SetCover(member), tf.Cardinality(200)).indices.tolist() == list(range(0, 400, 2))


@pytest.mark.usefixtures("pretend_gpu")
def test_a_gpu_is_read_at_most_once_in_four_picks():
    random = np.random.default_rng(0)
    x = random.normal(size=(400, 30))
    f = tf.FacilityLocation(x) + tf.LogDeterminant(x)
    limits = [tf.GroupLimits(np.arange(400) % 7, 30, at_least=2), tf.Knapsack(random.random(400), 90), tf.Distinct(x)]

    def reads_for(size):
        with Reads() as reads:
            assert len(tf.greedy(f, [tf.Cardinality(size), *limits]).indices) == size
        return reads.count

    reads_for(20)
    assert 0 < reads_for(120) - reads_for(20) <= 100 / 4


@pytest.mark.usefixtures("pretend_gpu")
@pytest.mark.parametrize("name", sampled(APART, one_in=2))
def test_a_first_set_that_meets_the_minimums_is_found_without_waiting_for_a_gpu(name):
    x = np.random.default_rng(0).normal(size=(300, 12))

    def reads_for(size):
        f, limits = tf.Modular(x[:, 0]), [tf.Cardinality(size, at_least=size), APART[name](x)]
        with Reads() as reads:
            chosen = tf.greedy(f, limits).indices.tolist()
        return reads.count, chosen

    (few, _), (many, chosen) = reads_for(10), reads_for(70)
    assert many - few <= 60 / 4
    on_cpu = tf.Modular(x[:, 0], device="cpu")
    assert chosen == tf.greedy(on_cpu, [tf.Cardinality(70, at_least=70), APART[name](x)]).indices.tolist()


def moved(thing, move, seen):
    """The object with every tensor that it holds, also in its closures, replaced in place by `move` of it."""
    if isinstance(thing, torch.Tensor):
        return seen.setdefault(id(thing), (thing, move(thing)))[1]
    if isinstance(thing, torch.device):
        return move(torch.empty(0)).device
    if isinstance(thing, list | tuple):
        parts = [moved(part, move, seen) for part in thing]
        return type(thing)(*parts) if hasattr(thing, "_fields") else type(thing)(parts)
    is_ours = getattr(thing, "__module__", "").startswith("torchfantom") and not isinstance(thing, type)
    if is_ours and id(thing) not in seen:
        seen[id(thing)] = thing
        for cell in getattr(thing, "__closure__", None) or ():
            cell.cell_contents = moved(cell.cell_contents, move, seen)
        vars(thing).update({name: moved(part, move, seen) for name, part in vars(thing).items()})
    return thing


@contextmanager
def on_fake_tensors(posed):
    """A loop that was built for a GPU and has taken a step, on CUDA tensors that have no values to read."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(compiled, "WANTED", False)  # Triton cannot run on them
        with pytest.MonkeyPatch.context() as pretence, pretend_cuda.install(pretence):
            pool = pose(*posed()).open()
            loop = tensor_loop.TensorLoop(pool, runs_for(pool))
            loop.step(4)
        with FakeTensorMode():
            yield moved(loop, lambda real: torch.empty(real.shape, dtype=real.dtype, device="cuda"), {})


def problem(objective, constraints):
    f, plain = make(objective, constraints, 0, n=16, dtype=np.float32, device="cuda")
    return f, plain.constraints


# Every term, every kind of matrix and every rule.
TRACED = [
    ("sum", "groups and two knapsacks"),
    ("eq3 dot+", "minimums under a budget"),
    ("eq4 sparse", "distinct"),
    ("revenue sqrt", "exactly k"),
    ("saturated on demand", "every class"),
    ("set cover, probabilistic", "cardinality"),
    ("feature based sparse", "overlapping"),
    ("groups blocks", "knapsack"),
    ("medoids on demand", "none"),
]


@pytest.mark.parametrize("objective", sampled(BUILT_IN, one_in=5))
def test_a_step_reads_nothing(objective):
    with on_fake_tensors(lambda: problem(objective, "groups and two knapsacks")) as loop:
        is_going = loop.step(4)
        assert (is_going.device.type, is_going.shape) == ("cuda", (10,))
        with pytest.raises(Exception, match="_local_scalar_dense"):
            is_going.sum().item()


@pytest.mark.parametrize("form", [np.asarray, sp.csr_array])
@pytest.mark.parametrize("name", sampled(APART, one_in=3))
def test_nor_does_one_with_rows_on_demand_and_duplicates(name, form):
    x = np.random.default_rng(0).normal(size=(40, 400)).astype(np.float32).repeat(2, 0)
    x *= x > 1.5
    with on_fake_tensors(lambda: (tf.Medoids(form(x), memory_budget=20_000), APART[name](x))) as loop:
        assert loop.step(4).shape == (10,)


@pytest.mark.parametrize(("objective", "constraints"), sampled(TRACED, one_in=2))
def test_a_step_is_traced_as_one_graph(objective, constraints):
    graphs = []

    def keep(graph, _):
        graphs.append(graph)
        return graph

    torch.compiler.reset()
    with on_fake_tensors(lambda: problem(objective, constraints)) as loop:
        assert torch.compile(loop.step, fullgraph=True, backend=keep)(4).is_cuda
    assert len(graphs) == 1
