"""What every objective must do."""

import numpy as np
import pytest
import torch

import torchfantom as tf
from tests.support.objectives import OBJECTIVES
from tests.support.problems import make
from torchfantom.objectives.base import as_term

N = 12
pytestmark = pytest.mark.parametrize("name", OBJECTIVES)


def masks():
    return np.random.default_rng(1).random((6, N)) < np.array([0, 0.2, 0.3, 0.5, 0.8, 1])[:, None]


@pytest.mark.parametrize(("dtype", "tolerance"), [(np.float32, 2e-5), (np.float64, 1e-10)])
def test_values_and_gains_follow_the_formula(name, dtype, tolerance, route, device):
    f, plain = make(name, "none", 0, N, dtype, device)
    sets = [np.flatnonzero(row).tolist() for row in masks()]
    values = [plain.value(items) for items in sets]
    gains = [[0 if j in items else plain.gain(items, j) for j in range(N)] for items in sets]
    close = {"abs": tolerance * np.abs(values).max()}
    mask = torch.tensor(masks(), device=device)
    assert (f.n, f.device.type) == (N, device)
    assert [f(items) for items in sets] == pytest.approx(values, **close)
    assert f(mask).tolist() == pytest.approx(values, **close)
    assert f.gains(mask).cpu().numpy() == pytest.approx(np.array(gains), **close)
    assert f.gains(mask).dtype == f(mask).dtype == f.dtype


def test_gains_never_grow(name, device):
    f, _ = make(name, "none", 2, N, device=device)
    order = np.random.default_rng(0).permutation(N)
    chain = order[None] < np.arange(N)[:, None]
    gains = f.gains(chain).cpu().numpy()
    assert (np.diff(gains, axis=0)[~chain[1:]] <= 1e-9).all()
    tf.check_submodular(f, trials=40)


def test_what_the_solvers_assume_is_true(name, device):
    f, plain = make(name, "none", 3, 8, device=device)
    everything, some = np.arange(8), np.array([5, 0, 2, 6])
    last = np.array([plain.gain(np.delete(everything, j).tolist(), j) for j in everything])
    losses = [plain.gain([i for i in some if i != j], j) for j in some]
    term = as_term(f)
    assert term.losses(some) == pytest.approx(losses, abs=1e-9)
    assert (term.least_gains(everything) <= last + 1e-9).all()
    assert not term.monotone or last.min() >= -1e-9
    assert not term.nonnegative or f(np.arange(256)[:, None] >> everything & 1 == 1).min() >= -1e-9
