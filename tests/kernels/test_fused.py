"""The fused CPU kernels against plain torch."""

import numpy as np
import pytest
import scipy.sparse as sp
import torch

from torchfantom import kernels
from torchfantom.kernels import cpu, plain, terms
from torchfantom.kernels.shortlist import Shortlists
from torchfantom.matrices.sparse import Sparse
from torchfantom.runtime.device import CPU
from torchfantom.runtime.memory import Budget
from torchfantom.runtime.threads import own_threads


def sample(dtype, *shape):
    return torch.from_numpy(np.maximum(np.random.default_rng(shape).random(shape) - 0.3, 0).astype(dtype))


@pytest.mark.parametrize("width", [1, 67, 1024, 2500])
@pytest.mark.parametrize("sparse", [False, True])
@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_every_term_and_update(dtype, sparse, width):
    dense, state, random = sample(dtype, 9, width), sample(dtype, 4, width), np.random.default_rng(0)
    matrix = Sparse(sp.csr_array(dense.numpy()), CPU).csr if sparse else dense
    rows, lanes = random.integers(9, size=403), random.integers(4, size=403)
    for term in (terms.EXCESS, terms.CAPPED, terms.PRODUCT, terms.SQRT, terms.LOG1P):
        for weights in (None, sample(dtype, width)):
            found = own_threads(cpu.Fused(term, matrix, state, weights).gains)(lanes, rows)
            expected = plain.gains(term, dense, torch.tensor(rows), state, torch.tensor(lanes), weights)
            assert found == pytest.approx(expected.numpy(), rel=30 * float(np.finfo(dtype).eps))
    for update in (terms.MAX, terms.ADD, terms.DRAIN, terms.DISCOUNT):
        found, expected = state.clone(), state.clone()
        cpu.Fused(terms.EXCESS, matrix, found, None).fold(update, np.array([3, 0]), np.array([8, 8]))
        plain.fold(update, dense, torch.tensor([8, 8]), expected, torch.tensor([3, 0]))
        torch.testing.assert_close(found, expected)


@pytest.mark.parametrize(("entry", "negative"), [(0.5, False), (-1e-30, True), (np.nan, False), (np.inf, False)])
def test_the_survey_sees_a_single_odd_entry(entry, negative):
    matrix = sample(np.float32, 5, 1301)
    matrix[3, 1300] = entry
    sums, *found = kernels.survey(matrix)
    torch.testing.assert_close(sums, matrix.sum(1), equal_nan=True)
    assert found == [negative, entry > 1]


@pytest.mark.parametrize("tile", [2501, 320])
@pytest.mark.parametrize("memory", [None, 20_000, 1], ids=["ample", "filling up", "none"])
@pytest.mark.parametrize("weighted", [False, True])
@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_shortlists_follow_a_growing_cover(dtype, weighted, memory, tile):
    matrix, weights = sample(dtype, 60, 2501), sample(dtype, 2501) if weighted else None
    cover, items = torch.zeros_like(matrix[0]), np.arange(59, 29, -1)
    lists = Shortlists(60, len(cover), cover, weights, Budget(CPU, memory))
    for row in matrix[:30]:
        torch.maximum(cover, row, out=cover)
        gains, missing = lists.read(items)
        gains[missing] = lists.scan(
            [t.contiguous() for t in matrix.split(tile, 1)], items[missing], items[missing], slice(0, len(cover))
        )
        expected = (matrix[items] - cover).clamp(min=0) * (1 if weights is None else weights)
        assert gains == pytest.approx(expected.sum(1).numpy(), rel=30 * float(np.finfo(dtype).eps))
    assert {None: len(missing) == 0, 20_000: 0 < len(missing) <= 30, 1: len(missing) == 30}[memory]
    assert lists.read(np.array([40, 40])) is None
