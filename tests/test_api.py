"""The public surface. What stands here has been released: add to it, but change nothing."""

import ast
import importlib
import inspect
import re
import subprocess
import sys
from functools import reduce
from pathlib import Path

import pytest

import torchfantom

SHARED = "candidates=None, include=None, progress=None"
SEARCHED = "epsilon=0.1, seed=0, time_limit=None, bound=True, effort=1.0, gap=None, approximate=False"
DIFFERING = "items=None, scores=None, candidates=None, budgets=None, progress=None"
PLACED = "bandwidth=None, memory_budget=None, device=None"
PUBLIC = {
    "torchfantom": {
        "Cardinality": "(k, *, at_least=0, strict=True)",
        "Distinct": "(data, threshold=0.95, *, metric='cosine', distance=None)",
        "FacilityLocation": (
            f"(data, *, metric='cosine', redundancy=0.0, targets=None, weights=None, groups=None, query=None, "
            f"known=None, neighbors=None, {PLACED})"
        ),
        "FeatureBased": "(features, *, concave='sqrt', weights=None, device=None)",
        "GraphCut": f"(data, *, metric='cosine', redundancy=1.0, groups=None, neighbors=None, {PLACED})",
        "GroupLimits": "(groups, limit, *, default=None, at_least=0, strict=True)",
        "IndependenceSystem": "(oracle, p)",
        "Knapsack": "(costs, budget)",
        "LogDeterminant": f"(data, *, metric='cosine', ridge=1.0, {PLACED})",
        "Medoids": (
            "(data, *, distance='euclidean', targets=None, weights=None, neighbors=None, memory_budget=None, "
            "device=None)"
        ),
        "Modular": "(scores, *, device=None)",
        "Objective": "(n, *, device=None, dtype=torch.float32, monotone=False, nonnegative=False)",
        "Redundancy": f"(data, *, metric='cosine', {PLACED})",
        "Revenue": "(adjacency, *, product_weights=(1.0,), concave='sqrt', device=None)",
        "SaturatedCoverage": f"(data, *, metric='cosine', saturation=0.1, neighbors=None, {PLACED})",
        "Selection": (
            "(indices, gains, value, upper_bound, guarantee, queries, seconds, reason=None, random_value=None)"
        ),
        "SetCover": "(membership, *, weights=None, device=None)",
        "SetFunction": "(function, n, *, monotone=False, nonnegative=False, device=None)",
        "State": "(*tensors)",
        "check_submodular": "(objective, *, trials=1000, seed=0)",
        "deduplicate": "(data, threshold=0.95, *, metric='cosine', scores=None)",
        "density_greedy": f"(objective, constraints=(), *, {SHARED})",
        "fantom": f"(objective, constraints=(), *, epsilon=0.1, p=None, seed=0, {SHARED})",
        "greedy": f"(objective, constraints=(), *, {SHARED})",
        "iterated_threshold_greedy": f"(objective, constraints=(), *, threshold, p=None, seed=0, {SHARED})",
        "maximize": f"(objective, constraints=(), *, {SEARCHED}, start=None, {SHARED})",
        "rerank": "(embeddings, scores, k, *, diversity=0.5, groups=None, per_group=None, costs=None, budget=None)",
        "stochastic_greedy": f"(objective, constraints=(), *, epsilon=0.1, seed=0, {SHARED})",
        "threshold_greedy": f"(objective, constraints=(), *, threshold, {SHARED})",
        "Objective.start": "(self, lanes)",
        "Objective.gains": "(self, mask)",
        "Objective.__call__": "(self, sets)",
        "State.gains": "(self, lanes, items)",
        "State.add": "(self, lanes, items)",
        "FacilityLocation.assign": "(self, indices)",
        "Medoids.assign": "(self, indices)",
        "Selection.to_dict": "(self)",
        "Knapsack.addable": "(self, mask)",
    },
    "torchfantom.batch": {
        "Selections": "(indices, sizes, values, *, _record)",
        "fantom": f"(objective, constraints=(), *, epsilon=0.1, p=None, seed=0, {DIFFERING})",
        "greedy": f"(objective, constraints=(), *, {DIFFERING})",
        "maximize": f"(objective, constraints=(), *, epsilon=0.1, seed=0, {DIFFERING})",
    },
    "torchfantom.distributed": {
        "maximize": f"(objective, constraints=(), *, group=None, {SEARCHED}, {SHARED})",
    },
    "torchfantom.sklearn": {
        "SubsetSelector": (
            "(size=None, *, per_class=None, min_per_class=None, budget=None, metric=None, objective=None, solver=None, "
            "exact=False)"
        ),
        "SubsetSelector.fit_predict": "(self, X, y=None, *, costs=None, sample_weight=None)",
        "SubsetSelector.partial_fit": "(self, X, y=None, *, costs=None, sample_weight=None)",
        "SubsetSelector.predict": "(self, X)",
        "SubsetSelector.fit": "(self, X, y=None, *, costs=None, sample_weight=None)",
        "SubsetSelector.fit_resample": "(self, X, y=None, *, costs=None, sample_weight=None)",
    },
    "torchfantom.vision": {
        "embed": (
            "(images, model='resnet18', *, weights=None, transform=None, batch_size=64, device=None, "
            "progress=None, return_paths=False)"
        ),
    },
}
# Each may import only those before it.
LAYERS = [
    "runtime",
    "inputs",
    "kernels",
    "matrices",
    "similarity",
    "terms",
    "rules",
    "engine",
    "search",
    "bounds",
    "sampling",
    "objectives",
    "constraints",
    "algorithms",
    "batch",
]


def spelled(function):
    signature = inspect.signature(function)
    parameters = [parameter.replace(annotation=parameter.empty) for parameter in signature.parameters.values()]
    return str(inspect.Signature(parameters))


@pytest.mark.parametrize("name", PUBLIC)
def test_names_and_signatures(name):
    module = importlib.import_module(name)
    assert sorted(module.__all__) == sorted(path for path in PUBLIC[name] if "." not in path)
    assert {path: spelled(reduce(getattr, path.split("."), module)) for path in PUBLIC[name]} == PUBLIC[name]


@pytest.mark.parametrize("layer", LAYERS)
def test_imports_point_one_way(layer):
    files = (Path(torchfantom.__file__).parent / layer).rglob("*.py")
    nodes = [node for file in files for node in ast.walk(ast.parse(file.read_text(encoding="utf-8")))]
    names = [
        f"{node.module}.{alias.name}" for node in nodes if isinstance(node, ast.ImportFrom) for alias in node.names
    ]
    used = {name.split(".")[1] for name in names if name.startswith("torchfantom.")}
    assert used <= {*LAYERS[: LAYERS.index(layer) + 1], "pickles", "old_pickles"}


@pytest.mark.parametrize("layer", ["engine", "search", "bounds"])
def test_the_solvers_know_no_particular_term_rule_or_matrix(layer):
    files = [file for file in (Path(torchfantom.__file__).parent / layer).iterdir() if file.suffix in (".py", ".pyx")]
    used = re.findall(r"torchfantom\.(?:terms|rules|matrices)\.(\w+)", "".join(f.read_text("utf-8") for f in files))
    contracts = {"contract", "_grow", "_track", "_exchange"}
    assert set(used) <= contracts | {"driving", "general_cuts", "system", "completion", "infeasible", "random_sets"}


def test_optional_packages_are_imported_only_when_used():
    code = (
        "import sys, torchfantom.cli; torchfantom.distributed.maximize, torchfantom.vision.embed; print(*sys.modules)"
    )
    loaded = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout.split()
    assert not {"torchvision", "matplotlib", "faiss", "pandas", "sklearn"} & set(loaded)
