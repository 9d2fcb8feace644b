"""Programs written for release 0.1.0 keep working, and what it stored keeps opening.

The other files in this folder were written by that release. Its embedding cache is in tests/cli/test_cache.py.
"""

import importlib
import pickle
from pathlib import Path

import numpy as np
import pytest
from sklearn.base import clone

import torchfantom as tf
from tests.support.releases import assert_means_the_same, examples, signatures
from tests.test_docs import run_blocks
from torchfantom.cli.arguments import parse

HERE = Path(__file__).parent
EXAMPLES = examples(HERE)


def unpickled(name):
    return pickle.loads((HERE / f"{name}.pickle").read_bytes())


@pytest.mark.parametrize(("module", "path", "signature"), signatures(HERE))
def test_every_call_still_means_the_same(module, path, signature):
    assert_means_the_same(module, path, signature)


def test_every_flag_is_still_taken(tmp_path):
    flags = "--size 3 --per-group 2 --only a b --budget 1MB --cost file_size --model resnet18 --device cpu"
    options = parse(["summarize", str(tmp_path), *flags.split(), "--weights", "own.pt", "--out", "there"])
    assert (options.size, options.per_group, options.only, options.budget) == (3, 2, ["a", "b"], 10**6)
    assert (options.weights, options.out) == (Path("own.pt"), Path("there"))


@pytest.mark.parametrize("page", EXAMPLES)
def test_the_examples_still_run(page, tmp_path, monkeypatch):
    assert run_blocks(page, EXAMPLES[page], tmp_path, monkeypatch) > 0


def test_a_selection_loads():
    """It is `greedy(Modular([3.0, -1.0, 2.0]), Cardinality(3))`."""
    selection = unpickled("selection")
    assert (selection.indices.tolist(), selection.gains.tolist(), selection.value) == ([0, 2], [3, 2], 5)
    assert repr(selection).startswith("Selection(2 items, value=5")
    assert selection.to_dict()["random_value"] is None


def test_a_selector_loads():
    """It is `SubsetSelector(4, solver=greedy).fit(x)`."""
    selector, x = unpickled("selector"), np.random.default_rng(0).random((40, 5))
    chosen, weights = selector.indices_.tolist(), selector.weights_.tolist()
    assert (selector.selection_.indices.tolist(), repr(selector)) == (chosen, repr(clone(selector)))
    with pytest.raises(ValueError, match="Fit it again"):
        selector.predict(x)
    assert (selector.fit(x).indices_.tolist(), selector.weights_.tolist()) == (chosen, weights)


def test_whatever_objective_or_solver_a_selector_names_is_found():
    names = unpickled("names")
    assert {"GraphCut", "maximize"} <= set(names)
    assert names == {name: getattr(tf, name) for name in names}


@pytest.mark.parametrize("name", ["cifar10", "movielens", "youtube"])
def test_a_data_set_opens_whole(name, monkeypatch):
    monkeypatch.syspath_prepend(HERE.parents[1] / "datasets")
    (path,) = (HERE / "data" / name).glob("*.npz")
    with np.load(path) as file:
        stored = {key: file[key] for key in file if key != "format_version"}
    np.testing.assert_equal(importlib.import_module(name).load(path.parent), stored)
