"""Exchange against the naive formula: the tensor code, the default built from grow, and the compiled moves."""

import numpy as np
import pytest

from tests.support.breadth import crossed
from tests.support.objectives import OBJECTIVES
from tests.support.problems import CONSTRAINTS, FURTHER, make
from torchfantom.algorithms.posing import pose
from torchfantom.runtime.meter import Meter
from torchfantom.search.core_problem import CoreProblem
from torchfantom.search.cores import walker_on
from torchfantom.search.walker import ALL_RIVALS
from torchfantom.terms.defaults import GrownTerm

N = 12


@pytest.mark.parametrize(("name", "size"), crossed(OBJECTIVES, [0, 1, 5, N], one_in=2))
@pytest.mark.parametrize("grown", [False, True], ids=["own", "from grow"])
def test_tensor_prices_follow_the_formula(name, size, grown, device):
    f, plain = make(name, "none", size, N, device=device)
    chosen, items = np.split(np.random.default_rng(size).permutation(N), [size])
    exchange = GrownTerm.exchange if grown else lambda part, *arguments: part.exchange(*arguments)
    parts = pose(f, ()).open().problem.term.parts()
    tables = [
        [weight * table.cpu().numpy() for table in exchange(part, chosen, items, Meter())] for weight, part in parts
    ]
    gains, losses, swaps = map(sum, zip(*tables, strict=True))
    value = plain.value(chosen)
    without = [np.delete(chosen, place).tolist() for place in range(size)]
    assert gains == pytest.approx([plain.gain(chosen, j) for j in items], abs=1e-9)
    assert losses == pytest.approx([value - plain.value(rest) for rest in without], abs=1e-9)
    assert swaps.shape == (len(items), size)
    assert swaps.ravel() == pytest.approx([plain.value([*s, j]) - value for j in items for s in without], abs=1e-9)


@pytest.mark.parametrize(("name", "fixed"), crossed(OBJECTIVES, [[], [3, 8]], one_in=2))
def test_a_walkers_prices_follow_the_formula_along_a_random_walk(name, fixed, device):
    f, plain = make(name, "none", 1, N, device=device)
    problem, random = pose(f, ()).open().problem, np.random.default_rng(0)
    items = np.setdiff1d(np.arange(N), fixed)
    walker = walker_on(
        CoreProblem(problem, np.array(fixed, np.int64), items, items[:2], goes_far=True), items[:2], random
    )
    for flipped in random.integers(len(items), size=25):
        walker.flip(np.array([flipped]), 0.0)
        assert_best_moves(walker, plain, fixed)


@pytest.mark.parametrize("name", OBJECTIVES)
@pytest.mark.parametrize("goes_far", [False, True])
def test_the_first_move_from_a_large_set_is_priced_exactly(name, goes_far, device):
    f, plain = make(name, "none", 2, 16, device=device)
    items, chosen = np.arange(16), np.array([0, 1, 3, 4, 7, 8, 10, 13, 14])
    core = CoreProblem(pose(f, ()).open().problem, items[:0], items, chosen, goes_far=goes_far)
    assert_best_moves(walker_on(core, chosen, np.random.default_rng(0)), plain, [])


@pytest.mark.parametrize("constraints", CONSTRAINTS | FURTHER)
def test_the_best_move_is_the_best_feasible_one(constraints, route):
    checked = 0
    for seed in range(20):
        f, plain = make(["modular", "eq2 dense"][seed % 2], constraints, seed, N)
        if plain.optimum() == -np.inf:
            continue
        pool, random = pose(f, plain.constraints).open(), np.random.default_rng(seed)
        fixed, chosen = np.split(pool.random_set(4, random), [seed % 3 == 0])
        core = CoreProblem(pool.problem, fixed, np.setdiff1d(np.arange(N), fixed), chosen, goes_far=True)
        assert_best_moves(walker_on(core, chosen, random), plain, fixed.tolist())
        checked += 1
    assert checked


def assert_best_moves(walker, plain, fixed):
    items, members = walker.core.items, np.flatnonzero(walker.chosen)
    everything, value = np.arange(len(items)), plain.value([*fixed, *items[members]])

    def change(*flipped):
        after = [*fixed, *items[walker.chosen ^ np.isin(everything, flipped)]]
        return plain.value(after) - value if plain.feasible(after) else -np.inf

    best = np.array([max([change(j), *(change(j, i) for i in members if j not in members)]) for j in everything])
    found = walker.scan(everything, ALL_RIVALS, 0.0, may_break=False)
    assert found.scores == pytest.approx(best, abs=1e-6)
    moving = np.flatnonzero(best > -np.inf)
    assert found.changes[moving] == pytest.approx([change(j, found.rivals[j]) for j in moving], abs=1e-6)
