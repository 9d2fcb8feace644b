"""Arrays as people hold them give what a clean float array gives."""

import copy

import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp
import torch

import torchfantom as tf

# Multiples of 4 up to 252 are exact in every type below, and their sums overflow uint8.
CLEAN = 4.0 * np.random.default_rng(0).integers(64, size=(12, 12)) * (np.random.default_rng(1).random((12, 12)) < 0.7)


def read_only(x):
    x = x.copy()
    x.flags.writeable = False
    return x


def in_halves(x):
    """Every entry stored twice, in descending order."""
    rows, columns = (np.tile(axis[::-1], 2) for axis in x.nonzero())
    return sp.coo_array(((x[rows, columns] / 2).astype(np.uint8), (rows, columns)), shape=x.shape)


def unsorted_csr(x):
    coo = in_halves(x)
    order = np.argsort(coo.row, kind="stable")
    return sp.csr_matrix((coo.data[order], coo.col[order], np.r_[0, np.bincount(coo.row).cumsum()]), shape=x.shape)


DENSE = {
    "half": lambda x: torch.tensor(x).half(),
    "bfloat16": lambda x: torch.tensor(x).bfloat16(),
    "requires grad": lambda x: torch.tensor(x, requires_grad=True),
    "int tensor": lambda x: torch.tensor(x).to(torch.uint8),
    "sparse tensor": lambda x: torch.tensor(x).to_sparse(),
    "list of tensors": lambda x: list(torch.tensor(x, requires_grad=True)),
    "uint8": lambda x: x.astype(np.uint8),
    "uint64": lambda x: x.astype(np.uint64),
    "float16": lambda x: x.astype(np.float16),
    "big-endian": lambda x: x.astype(">f4"),
    "objects": lambda x: x.astype(object),
    "fortran": np.asfortranarray,
    "strided": lambda x: np.repeat(x, 2, axis=-1)[..., ::2],
    "reversed": lambda x: x[::-1].copy()[::-1],
    "read-only": read_only,
    "list": np.ndarray.tolist,
    "pandas": lambda x: (pd.DataFrame if x.ndim == 2 else pd.Series)(x, index=range(len(x), 0, -1)),
    "nullable": lambda x: (pd.DataFrame if x.ndim == 2 else pd.Series)(x).astype("Int64"),
}
MATRICES = DENSE | {
    **{
        form: lambda x, form=form: sp.csr_array(x).asformat(form) for form in ("csr", "csc", "lil", "dok", "bsr", "dia")
    },
    "duplicates": in_halves,
    "unsorted": unsorted_csr,
    "csr tensor": lambda x: torch.tensor(x).half().to_sparse_csr(),
    "transposed tensor": lambda x: torch.tensor(x.T.copy()).T,
    "column of vectors": lambda x: pd.Series(list(x)),
}
USES = [
    lambda x: tf.FacilityLocation(x, redundancy=0.1),
    lambda x: tf.FacilityLocation(CLEAN, targets=x, metric="euclidean"),
    lambda x: tf.GraphCut(x, metric="precomputed"),
    lambda x: tf.SaturatedCoverage(x, metric="dot"),
    lambda x: tf.LogDeterminant(x, metric="rbf"),
    tf.FeatureBased,
    tf.Revenue,
]


def outcome(f, *constraints):
    result = tf.greedy(f, [tf.Cardinality(4), *constraints])
    return result.indices.tolist(), pytest.approx(result.value, rel=1e-5)


@pytest.mark.filterwarnings("ignore:Sparse CSR tensor", "error:The given NumPy array")
@pytest.mark.parametrize("form", MATRICES)
def test_matrices(form):
    held = MATRICES[form](CLEAN)
    for use in USES:
        (indices, value), (expected, expected_value) = outcome(use(held)), outcome(use(CLEAN))
        assert (indices, value.expected) == (expected, expected_value)


@pytest.mark.parametrize("form", DENSE)
def test_vectors(form):
    default = tf.FacilityLocation(CLEAN).device  # a tensor of scores would stay where it is

    def solve(vector):
        return outcome(
            tf.FacilityLocation(CLEAN, weights=vector) + tf.Modular(vector, device=default), tf.Knapsack(vector, 400)
        )

    (indices, value), expected = solve(DENSE[form](CLEAN[0])), solve(CLEAN[0])
    assert (indices, value.expected) == expected


def test_memory_mapped(tmp_path):
    np.save(tmp_path / "x.npy", CLEAN)
    mapped = np.load(tmp_path / "x.npy", mmap_mode="r")
    assert [outcome(use(mapped))[0] for use in USES] == [outcome(use(CLEAN))[0] for use in USES]


def test_sparse_uint8_duplicates_do_not_wrap():
    twice = sp.coo_array((np.array([200, 200], np.uint8), ([0, 0], [0, 0])), shape=(1, 1))
    assert tf.FeatureBased(twice)([0]) == 20


@pytest.mark.parametrize("form", [np.array, torch.tensor, sp.csr_array, unsorted_csr])
def test_the_callers_data_is_never_changed(form):
    data = form(CLEAN if form is unsorted_csr else CLEAN - 20)
    before = copy.deepcopy(data)
    with pytest.warns(UserWarning, match="negative similarities") if form is not unsorted_csr else np.errstate():
        tf.maximize(tf.FacilityLocation(data, metric="precomputed") + tf.GraphCut(data), tf.Cardinality(3))
    for part in ("data", "indices") if sp.issparse(data) else (None,):
        assert np.array_equal(*(getattr(x, part) if part else x for x in (data, before)))


def test_later_changes_to_small_arguments_do_not_reach_the_problem():
    scores, costs = np.array([1.0, 2.0]), np.array([1.0, 2.0])
    f, budget = tf.Modular(scores), tf.Knapsack(costs, 1)
    scores[:], costs[:] = 9, 0
    assert tf.greedy(f, budget).value == 1


def test_precision_follows_the_input():
    assert tf.FacilityLocation(CLEAN).dtype == (tf.Modular([1]) + tf.Modular([1.0])).dtype == torch.float64
    assert {tf.FacilityLocation(DENSE[form](CLEAN)).dtype for form in ("half", "uint8", "uint64")} == {torch.float32}


@pytest.mark.parametrize("form", [np.array, sp.csr_array, torch.tensor, pd.DataFrame])
@pytest.mark.parametrize("bad", [np.nan, np.inf, -np.inf])
def test_nan_and_infinity_are_named(form, bad):
    data = CLEAN.copy()
    data[5, 3] = bad
    for use in [*USES, tf.SetCover]:
        with pytest.raises(ValueError, match=r"(data|targets|features|adjacency|membership) has 1 NaN or infinite"):
            use(form(data))


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (CLEAN[0], r"shape \(12,\), but must be 2-D"),
        ([[1, 2], [3]], "not a rectangular array"),
        ([["a"]], "not real numbers"),
        (pd.DataFrame({"x": [1.0], "name": ["a"]}), "not real numbers"),
        (CLEAN * 1j, "not real numbers"),
        (np.ma.masked_equal(CLEAN, 0), "NaN"),
        (pd.DataFrame({"x": [1, None]}, dtype="Int64"), "NaN"),
    ],
)
def test_what_is_not_a_matrix_of_numbers(data, message):
    with pytest.raises(ValueError, match=f"data .*{message}"):
        tf.FacilityLocation(data)


@pytest.mark.parametrize("form", [sp.csr_array, lambda mask: torch.tensor(mask).to_sparse()])
def test_a_mask_may_be_sparse(form):
    f, mask = tf.FeatureBased(CLEAN), CLEAN[:3] > 100
    assert torch.equal(f(form(mask)), f(mask))
    assert torch.equal(f.gains(form(mask)), f.gains(mask))
    assert tf.batch.greedy(f, 2, candidates=form(mask)).values.equal(tf.batch.greedy(f, 2, candidates=mask).values)


def test_indices_may_be_the_values_of_a_dict():
    assert tf.Modular([1.0, 2.0, 4.0])({"a": 2, "b": 0}.values()) == 5


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda f: tf.Modular([10**400]), "scores .* too large"),
        (lambda f: tf.Knapsack([1], 10**400), "budget is too large"),
        (lambda f: tf.Cardinality(1, strict=pd.NA), "strict is <NA>"),
        (lambda f: tf.Cardinality(1, strict=np.ones(2)), "strict is array"),
        (lambda f: tf.greedy(f, 1, candidates={1, "a"}), "candidates holds values"),
        (lambda f: tf.maximize(f, 1, start=tf.greedy(f, 1)), r"start is a Selection.*\.indices"),
        (lambda f: f.start(-1), "lanes is -1"),
    ],
)
def test_a_value_of_the_wrong_kind_is_refused_by_name(call, message):
    with pytest.raises(ValueError, match=message):
        call(tf.Modular([1.0, 2.0]))
