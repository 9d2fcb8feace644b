"""The compiled kernels against plain torch."""

import os
import subprocess
import sys

import numpy as np
import pytest
import scipy.sparse as sp
import torch

import torchfantom as tf
from torchfantom.kernels import plain, summands
from torchfantom.matrices.dense import Dense
from torchfantom.matrices.products import multiply
from torchfantom.matrices.sparse import Sparse
from torchfantom.objectives.base import as_term
from torchfantom.runtime.device import CPU
from torchfantom.runtime.meter import Meter
from torchfantom.runtime.threads import own_threads
from torchfantom.terms.contract import Lanes
from torchfantom.terms.driving import host_state, replay
from torchfantom.terms.rowsum.formula import RowSum

pytestmark = pytest.mark.usefixtures("needs_kernels")


def sample(dtype, *shape):
    return torch.from_numpy(np.maximum(np.random.default_rng(shape).random(shape) - 0.3, 0).astype(dtype))


@pytest.mark.parametrize("width", [1, 67, 1024, 2500])
@pytest.mark.parametrize("sparse", [False, True])
@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_every_summand_and_update(dtype, sparse, width):
    dense, levels, random = sample(dtype, 9, width), sample(dtype, 4, width), np.random.default_rng(0)
    matrix = Sparse(sp.csr_array(dense.numpy()), CPU) if sparse else Dense(dense)
    rows, lanes = random.integers(9, size=403), random.integers(4, size=403)
    for summand in (summands.EXCESS, summands.CAPPED, summands.PRODUCT, summands.SQRT, summands.LOG1P):
        for weights in (None, sample(dtype, width)):
            state = RowSum(matrix, summand, summands.MAX, weights=weights).compiled(Lanes.of(4, 1), levels)
            expected = plain.gains(
                summands.Sums(summand, levels, torch.tensor(lanes), weights), dense, torch.tensor(rows)
            ).numpy()
            assert own_threads(state.ask)(lanes, rows) == pytest.approx(expected, rel=30 * float(np.finfo(dtype).eps))
    for update in (summands.MAX, summands.ADD, summands.DRAIN, summands.DISCOUNT):
        found, expected = levels.clone(), levels.clone()
        state = RowSum(matrix, summands.EXCESS, update).compiled(Lanes.of(4, 1), found)
        state.extend(np.array([3, 0]), np.array([[8], [8]]), False)
        matrix.fold(update, expected, torch.tensor([3, 0, 1]), torch.tensor([8, 8, 2]), torch.tensor([1, 1, 0]) > 0)
        torch.testing.assert_close(found, expected)


@pytest.mark.parametrize(("entry", "negative"), [(0.5, False), (-1e-30, True), (np.nan, False), (np.inf, False)])
def test_the_survey_sees_a_single_odd_entry(entry, negative):
    values = sample(np.float32, 50, 1301)
    values[3, 1300] = entry
    matrix, *found = Dense.surveyed(values)
    torch.testing.assert_close(matrix.row_sums, values.sum(1), equal_nan=True)
    assert found == [negative, entry > 1]


@pytest.mark.parametrize("memory", [None, 10**7, 50_000], ids=["stored", "on demand", "with full lists"])
@pytest.mark.parametrize("groups", [None, np.arange(2501) % 2], ids=["whole", "in groups"])
@pytest.mark.parametrize(("dtype", "weighted"), [(np.float32, True), (np.float64, False)])
def test_listed_gains_follow_a_growing_cover(dtype, weighted, groups, memory):
    x, weights = sample(dtype, 2501, 12), sample(dtype, 2501) if weighted else None
    f = tf.FacilityLocation(x, metric="dot", weights=weights, groups=groups, memory_budget=memory, device="cpu")
    state = host_state(as_term(f).prepare(np.arange(2501), Meter()), Lanes.of(1, 600))
    similarity = (x @ x.T).numpy() * (1 if groups is None else groups[:, None] == groups)
    items = np.arange(2500, 2000, -1)
    for size in range(1, 60, 4):
        replay(state, np.arange(max(size - 4, 0), size), record=False)
        excess = (similarity[items] - similarity[:size].max(0)).clip(min=0)
        expected = excess.sum(1) if weights is None else excess @ weights.numpy()
        noise = 1e4 * float(np.finfo(dtype).eps)
        assert own_threads(state.ask)(0 * items, items) == pytest.approx(expected, abs=noise)


@pytest.mark.parametrize(
    "shape", [(32, 32, 1), (37, 65, 3), (50, 1100, 70), (35, 139, 256), (33, 130, 700), (40, 40, 0)], ids=str
)
@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_products_fill_their_table_and_nothing_else(dtype, shape):
    rows, targets, features = shape
    left, right = sample(dtype, rows, features), sample(dtype, targets, features)
    table = torch.full((rows + 2, targets), -1, dtype=left.dtype)
    multiply(left, right, table[1:-1])
    expected = np.einsum("ik,jk->ij", left.double().numpy(), right.double().numpy())
    np.testing.assert_allclose(table[1:-1], expected, rtol=50 * np.finfo(dtype).eps)
    assert (table[[0, -1]] == -1).all()


def test_the_plainest_instruction_set_gives_the_same_answer():
    code = (
        "import numpy as np, torchfantom as tf; from torchfantom.kernels._vector import INSTRUCTION_SET; "
        "x = np.random.default_rng(0).random((2100, 9)); "
        "f = sum(kind(x, device='cpu') for kind in (tf.FacilityLocation, tf.FeatureBased, tf.LogDeterminant)); "
        "result = INSTRUCTION_SET, tf.greedy(f, tf.Cardinality(30)).indices.tolist()"
    )
    environment, here = os.environ | {"ATEN_CPU_CAPABILITY": "default"}, {}
    there = subprocess.run(
        [sys.executable, "-c", f"{code}; print(result)"], env=environment, capture_output=True, text=True
    )
    exec(code, here)
    assert there.stdout.strip() == str(("DEFAULT", here["result"][1])), there.stderr


def test_without_the_compiled_modules_there_is_an_answer_and_one_warning():
    code = (
        "import sys; sys.modules['torchfantom.kernels._vector'] = None; import torchfantom as tf; "
        "print(tf.maximize(tf.Modular([3.0, 2.0, 2.0]), tf.Knapsack([2, 1, 1], budget=2)))"
    )
    done = subprocess.run([sys.executable, "-W", "always", "-c", code], capture_output=True, text=True)
    assert "value=4, optimal" in done.stdout, done.stderr
    assert done.stderr.count("Install a C compiler") == 1


def test_a_module_first_imported_while_they_are_switched_off_still_has_its_kernels():
    program = """
import numpy as np
import torchfantom as tf
from torchfantom.kernels import compiled

with compiled.switched_off():
    f = tf.Revenue(1 - np.eye(3), device="cpu")
print(len(tf.greedy(f, 1).indices))
"""
    assert subprocess.run([sys.executable, "-c", program], capture_output=True, text=True).stdout == "1\n"
