"""Exchange against the naive formula: the tensor code, the default built from grow, and the fused kernels."""

import math

import numpy as np
import pytest

from tests.support.breadth import crossed
from tests.support.objectives import OBJECTIVES
from tests.support.problems import make
from torchfantom.algorithms.posing import pose
from torchfantom.runtime.meter import Meter
from torchfantom.search.site import Site
from torchfantom.search.walker import ALL_RIVALS, Walker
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
def test_fused_prices_follow_the_formula_along_a_random_walk(name, fixed, device):
    f, plain = make(name, "none", 1, N, device=device)
    problem, random = pose(f, ()).open().problem, np.random.default_rng(0)
    items = np.setdiff1d(np.arange(N), fixed)
    site = Site(problem, np.array(fixed, np.int64), items, items[:2], roams=True, fuses=True)
    walker = Walker(site, items[:2], random)
    for flipped in random.integers(len(items), size=25):
        before, value = plain.value([*fixed, *items[walker.chosen]]), walker.walk.value
        walker.flip(np.array([flipped]), math.nan)
        assert walker.walk.value - value == pytest.approx(
            plain.value([*fixed, *items[walker.chosen]]) - before, abs=1e-6
        )
        assert_best_moves(walker, plain, fixed)


@pytest.mark.parametrize("name", OBJECTIVES)
@pytest.mark.parametrize("roams", [False, True])
def test_the_first_move_from_a_large_set_is_priced_exactly(name, roams, device):
    f, plain = make(name, "none", 2, 16, device=device)
    items, chosen = np.arange(16), np.array([0, 1, 3, 4, 7, 8, 10, 13, 14])
    site = Site(pose(f, ()).open().problem, items[:0], items, chosen, roams=roams, fuses=True)
    assert_best_moves(Walker(site, chosen, np.random.default_rng(0)), plain, [])


def assert_best_moves(walker, plain, fixed):
    """Each item's best move, and each single swap, which shows once all other rivals are barred."""
    items, members = walker.site.items, np.flatnonzero(walker.chosen)
    everything, value = np.arange(len(items)), plain.value([*fixed, *items[members]])

    def change(*flipped):
        return plain.value([*fixed, *items[walker.chosen ^ np.isin(everything, flipped)]]) - value

    best = [max([change(j), *(change(j, i) for i in members if j not in members)]) for j in everything]
    found = walker.scan(everything, ALL_RIVALS, 0.0, crosses=False)
    assert found.changes == pytest.approx(best, abs=1e-6)
    assert found.changes == pytest.approx([change(j, i) for j, i in enumerate(found.rivals)], abs=1e-6)
    most, walker.walk.most = walker.walk.most, 0
    outside = np.flatnonzero(~walker.chosen)
    for member in members:
        walker.walk.barred[:] = everything != member
        swaps = walker.scan(outside, ALL_RIVALS, 0.0, crosses=False).changes
        assert swaps == pytest.approx([change(j, member) for j in outside], abs=1e-6)
    walker.walk.barred[:], walker.walk.most = False, most
