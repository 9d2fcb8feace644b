"""`torchfantom check`: whether the tensor path gives the CPU's answers on a device, and how fast."""

import platform
import time
from collections.abc import Callable
from contextlib import nullcontext
from importlib.metadata import PackageNotFoundError, version
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
import torch

import torchfantom as tf
from torchfantom import batch
from torchfantom.cli.console import say
from torchfantom.constraints.base import Constraint
from torchfantom.kernels import compiled
from torchfantom.runtime.device import CPU, download, resolve_device

_ITEMS, _WARM_UP_ITEMS = 8000, 400
_TOLERANCE = 1e-3  # of a value: rounding may break a near tie the other way, and lead to another set
_FEATURES, _CLASSES = 64, 10
_ITEMS_PER_PICK = 100
_CONCEPTS_PER_ITEM = 20
_ITEMS_PER_QUERY, _SHORTLIST, _LISTED = 10, 100, 10
_ROWS_IN_BUDGET = 0.3  # of the similarity, when its rows are to be computed on demand


class Collection:
    """Clustered embeddings, with a class, a cost and some concepts for each item."""

    def __init__(self, n: int) -> None:
        random = np.random.default_rng(0)
        self.n, self.k = n, max(n // _ITEMS_PER_PICK, _CLASSES)
        self.classes = random.integers(_CLASSES, size=n)
        centres = random.normal(size=(_CLASSES, _FEATURES))
        self.rows = (centres[self.classes] + random.normal(size=(n, _FEATURES))).astype(np.float32)
        self.costs = random.uniform(0.5, 1.5, n)
        entries = np.repeat(np.arange(n), _CONCEPTS_PER_ITEM), random.integers(n, size=n * _CONCEPTS_PER_ITEM)
        self.concepts = sp.csr_array((random.random(len(entries[0]), np.float32), entries), shape=(n, n))
        starts = random.integers(n, size=(n // _ITEMS_PER_QUERY, 1))
        self.shortlists = (starts + np.arange(_SHORTLIST)) % n
        self.scores = random.random(self.shortlists.shape)

    def limits(self) -> list[Constraint]:
        per_class = self.k // _CLASSES + 1
        return [tf.GroupLimits(self.classes, per_class, at_least=1), tf.Knapsack(self.costs, self.k)]


class Answer(NamedTuple):
    values: np.ndarray  # one for each problem
    bound: float = np.inf


def _facility_location(data: Collection, device: torch.device) -> Answer:
    return _answer(tf.greedy(tf.FacilityLocation(data.rows, device=device), tf.Cardinality(data.k)))


def _rows_on_demand(data: Collection, device: torch.device) -> Answer:
    budget = int(_ROWS_IN_BUDGET * data.n**2 * data.rows.itemsize)
    objective = tf.FacilityLocation(data.rows, memory_budget=budget, device=device)
    return _answer(tf.greedy(objective, tf.Cardinality(data.k)))


def _sparse_features(data: Collection, device: torch.device) -> Answer:
    return _answer(tf.greedy(tf.FeatureBased(data.concepts, device=device), data.limits()))


def _log_determinant(data: Collection, device: torch.device) -> Answer:
    objective = tf.LogDeterminant(data.rows, device=device) + tf.Modular(data.costs, device=device)
    return _answer(tf.greedy(objective, [tf.Cardinality(data.k), tf.Distinct(torch.from_numpy(data.rows).to(device))]))


def _graph_cut(data: Collection, device: torch.device) -> Answer:
    limits = [tf.GroupLimits(data.classes, 3), tf.Knapsack(data.costs, 2 * _CLASSES)]
    return _answer(tf.fantom(tf.GraphCut(data.rows, redundancy=2, device=device), limits))


def _shortlists(data: Collection, device: torch.device) -> Answer:
    objective = tf.LogDeterminant(data.rows, device=device)
    found = batch.greedy(objective, tf.Cardinality(_LISTED), items=data.shortlists, scores=data.scores)
    return Answer(download(found.values))


def _medoids(data: Collection, device: torch.device) -> Answer:
    return _answer(tf.maximize(tf.Medoids(data.rows[: data.n // 4], device=device), tf.Cardinality(_CLASSES)))


def _answer(selection: tf.Selection) -> Answer:
    return Answer(np.array([selection.value]), np.inf if selection.upper_bound is None else selection.upper_bound)


Trial = Callable[[Collection, torch.device], Answer]
TRIALS: dict[str, Trial] = {
    "greedy, facility location": _facility_location,
    "greedy, rows on demand": _rows_on_demand,
    "greedy, sparse, with limits": _sparse_features,
    "greedy, log-determinant, distinct": _log_determinant,
    "fantom, graph cut, with limits": _graph_cut,
    "a batch of shortlists": _shortlists,
    "maximize, medoids": _medoids,
}


def check(name: str | None) -> bool:
    """Print a line for each problem, and return whether all answers agree."""
    device = resolve_device(name)
    if device == CPU and not compiled.LOADED:
        raise RuntimeError(
            "With no GPU and no compiled kernels there is only one path, and nothing to compare it with. "
            "Unset TORCHFANTOM_KERNELS, or reinstall torchfantom where there is a C compiler."
        )
    _introduce(device)
    small, large = Collection(_WARM_UP_ITEMS), Collection(_ITEMS)
    own, reference = ("tensors", "compiled") if device == CPU else (str(device), "cpu")
    say(f"{'problem':<35}{own:>10}{reference:>10}{'speed-up':>10}  answers")
    differing = 0
    for title, solve in TRIALS.items():
        expected, reference_time = _timed(solve, small, large, CPU)
        with compiled.switched_off() if device == CPU else nullcontext():
            found, own_time = _timed(solve, small, large, device)
        difference = _difference(found, expected)
        differing += difference is not None
        times = f"{own_time:>8.2f} s{reference_time:>8.2f} s{reference_time / own_time:>9.2f}x"
        say(f"{title:<35}{times}  {difference or 'agree'}")
    say(f"The answers differ on {differing} of {len(TRIALS)} problems." if differing else "All answers agree.")
    return not differing


def _introduce(device: torch.device) -> None:
    versions = [f"torchfantom {tf.__version__}", f"torch {torch.__version__}", f"Python {platform.python_version()}"]
    say(", ".join([*versions, f"Triton {_installed('triton')}"]))
    say(f"CPU: {torch.get_num_threads()} threads, {'with' if compiled.LOADED else 'without'} the compiled kernels")
    if device == CPU:
        say("No GPU is in use, so the tensor path runs on the CPU, beside the compiled kernels.")
    else:
        say(f"GPU: {_name_of(device)}, CUDA {torch.version.cuda}")
    say()


def _installed(package: str) -> str:
    try:
        return version(package)
    except PackageNotFoundError:
        return "not installed"


def _name_of(device: torch.device) -> str:
    try:
        return torch.cuda.get_device_name(device)
    except (RuntimeError, AssertionError):  # the trials will show whether it works
        return str(device)


def _timed(solve: Trial, small: Collection, large: Collection, device: torch.device) -> tuple[Answer, float]:
    """The small collection goes first, so that Triton's compiler is not on the clock."""
    solve(small, device)
    start = time.perf_counter()
    return solve(large, device), time.perf_counter() - start


def _difference(found: Answer, expected: Answer) -> str | None:
    """In words, or `None` if they agree."""
    gaps = np.abs(found.values - expected.values) / np.abs(expected.values)
    if not gaps.max() <= _TOLERANCE:
        worst = gaps.argmax()
        return f"DIFFER: a value of {found.values[worst]:.7g}, and {expected.values[worst]:.7g} on the CPU"
    if not np.minimum(found.bound, expected.bound) >= min(found.values.max(), expected.values.max()):
        return f"DIFFER: bounds of {found.bound:.7g} and {expected.bound:.7g}, of which one is below both values"
    return None
