"""The objects that release 0.2.0 pickled, and what is asked of each before and after.

The pickles name this module's functions and classes, so those keep their names.
"""

from contextlib import suppress
from functools import partial

import numpy as np
import scipy.sparse as sp
import torch

import torchfantom as tf
from tests.vision.samples import noise, save
from torchfantom import batch
from torchfantom.sklearn import SubsetSelector

N = 12
_random = np.random.RandomState(0)  # NumPy never changes this generator's stream
X = _random.rand(N, 4).astype(np.float32)
SIGNED = _random.randn(N, 4)
SPARSE = sp.csr_array(_random.rand(N, 40) * (_random.rand(N, 40) < 0.1))
OTHERS = _random.rand(5, 4).astype(np.float32)
WEIGHTS, COSTS = _random.rand(2, N) + 0.5
KERNEL = X @ X.T
SPARSE_KERNEL = SPARSE @ SPARSE.T
DISTANCES = np.abs(X[:, None] - X).sum(2)
LABELS = ["cat", "dog", "emu"] * 4
TAGS = [["a"], ["a", "b"], [], ["c", "b"]] * 3
MASKS = np.array([np.isin(np.arange(N), items) for items in ([], [3], [0, 7], [1, 2, 5, 10])])
SHORTLISTS = [[0, 2, 3, 5, 8, 9], [11, 1, 4, 6, -1, -1]]
STREAM = _random.rand(1300, 2).round(3)
SUMMARY_FLAGS = ["--size", "3", "--per-group", "2", "--budget", "1MB", "--cost", "file_size", "--model", "pixels"]


def cube_root(totals):
    return (totals + 1) ** (1 / 3)


def chebyshev(items, targets):
    return (items[:, None] - targets).abs().amax(2)


def root_of_weight(mask):
    return (mask.cpu() * torch.from_numpy(WEIGHTS)).sum(1).sqrt()


def no_neighbors(mask):
    return ~(mask.roll(1, 1) | mask.roll(-1, 1))


class BestSkills(tf.Objective):
    def __init__(self, skills):
        super().__init__(len(skills), device="cpu", monotone=True)
        self.skills, self.note = torch.from_numpy(skills), "mine"

    def start(self, lanes):
        return Teams(self.skills, lanes)


class Teams(tf.State):
    def __init__(self, skills, lanes):
        self.skills, self.best = skills, skills.new_zeros(lanes, skills.shape[1])
        super().__init__(self.best)

    def gains(self, lanes, items):
        return (self.skills[items] - self.best[lanes]).clamp(min=0).sum(1)

    def add(self, lanes, items):
        self.best[lanes] = torch.maximum(self.best[lanes], self.skills[items])


class Annotated(tf.FacilityLocation):
    def __init__(self, note):
        super().__init__(X, metric="rbf", device="cpu")
        self.note, self._private = note, [note]


class OwnMethod(tf.SetFunction):
    """Its function refers back to it."""

    def __init__(self):
        self.note = 2.0
        super().__init__(self.worth, N, monotone=True, device="cpu")

    def worth(self, mask):
        return self.note * root_of_weight(mask)


class AtMostThree(tf.Cardinality):
    def __init__(self):
        super().__init__(3)
        self.note = "mine"


def _variants(kind, data, **variants):
    """Makers by name. A variant's `data` replaces the usual one."""
    return {
        f"{kind.__name__}-{name}": partial(kind, options.pop("data", data), device="cpu", **options)
        for name, options in {"plain": {}, **variants}.items()
    }


def _similarities(*metrics):
    dense = {metric: {"metric": metric} for metric in metrics}
    return dense | {
        "signed": {"data": SIGNED},
        "sparse": {"data": SPARSE},
        "bandwidth": {"metric": "rbf", "bandwidth": 0.7},
        "precomputed": {"data": KERNEL, "metric": "precomputed"},
        "sparse-precomputed": {"data": SPARSE_KERNEL, "metric": "precomputed"},
        "memory_budget": {"memory_budget": 10**5},
    }


_METRICS = "dot", "rbf", "euclidean"
_scores = partial(tf.Modular, SIGNED[:, 0], device="cpu")
OBJECTIVES = {
    **_variants(
        tf.FacilityLocation,
        X,
        **_similarities(*_METRICS),
        oblong={"data": X, "metric": "precomputed", "weights": WEIGHTS[:4]},
        targets={"targets": OTHERS, "weights": WEIGHTS[:5], "redundancy": 0.05},
        sparse_targets={"data": SPARSE, "targets": SPARSE[:5], "metric": "rbf"},
        weights={"weights": WEIGHTS},
        huge_weights={"weights": 1e20 * WEIGHTS},
        groups={"groups": LABELS, "weights": WEIGHTS, "redundancy": 0.05},
        groups_and_neighbors={"groups": LABELS, "neighbors": 2, "redundancy": 0.05},
        large_groups={"data": STREAM[:520], "groups": np.arange(520) % 2},
        query={"query": OTHERS[:2]},
        known={"known": OTHERS[2:], "query": OTHERS[:2], "groups": LABELS},
        sparse_known={"data": SPARSE, "known": SPARSE[:2]},
        precomputed_query={"data": KERNEL, "metric": "precomputed", "query": KERNEL[:2]},
        neighbors={"neighbors": 3},
        redundancy={"redundancy": 1 / N},
        few_rows_fit={"data": SIGNED, "memory_budget": 400},
    ),
    **_variants(
        tf.GraphCut,
        X,
        **_similarities(*_METRICS),
        groups={"groups": TAGS, "redundancy": 0.4},
        neighbors={"neighbors": 3, "groups": LABELS},
    ),
    **_variants(tf.SaturatedCoverage, X, **_similarities(*_METRICS), neighbors={"neighbors": 3, "saturation": 0.5}),
    **_variants(tf.Redundancy, X, **_similarities(*_METRICS)),
    **_variants(tf.LogDeterminant, X, **_similarities("dot", "rbf"), ridge={"ridge": 0.1}),
    **_variants(
        tf.Medoids,
        X,
        **{distance: {"distance": distance} for distance in ("sqeuclidean", "manhattan", "cosine")},
        jaccard={"data": SPARSE, "distance": "jaccard"},
        sparse={"data": SPARSE},
        duplicates={"data": X[np.arange(N) % 9]},
        precomputed={"data": DISTANCES, "distance": "precomputed", "weights": WEIGHTS},
        callable={"distance": chebyshev},
        targets={"targets": OTHERS, "weights": WEIGHTS[:5], "memory_budget": 10**5},
        neighbors={"neighbors": 3},
    ),
    **_variants(
        tf.FeatureBased,
        X,
        sparse={"data": SPARSE, "concave": "log1p"},
        callable={"concave": cube_root, "weights": WEIGHTS[:4]},
    ),
    **_variants(
        tf.SetCover,
        X,
        sparse={"data": SPARSE > 0},
        sets={"data": [set(tags) for tags in TAGS], "weights": {"b": 5}},
    ),
    **_variants(
        tf.Revenue,
        np.triu(KERNEL),
        sparse={"data": SPARSE[:, :N], "concave": "log1p"},
        products={"data": np.triu(KERNEL[:6, :6]), "product_weights": [1.0, 2.5], "concave": cube_root},
    ),
    **_variants(tf.SetFunction, root_of_weight, plain={"n": N}, monotone={"n": N, "monotone": True}),
    "SetFunction-nonnegative": partial(tf.SetFunction, root_of_weight, N, nonnegative=True, device="cpu"),
    "Modular": _scores,
    "Modular-negative": lambda: -2 * _scores(),
    "multiple": lambda: 3 * tf.Medoids(X, device="cpu"),
    "sum": lambda: _scores() + 0.5 * (tf.LogDeterminant(X, device="cpu") + 0 * tf.GraphCut(X, device="cpu")),
    "subclass": partial(BestSkills, X),
    "subclass-in-a-sum": lambda: 2 * BestSkills(X) + Annotated("mine"),
    "subclass-of-a-builtin": partial(Annotated, "mine"),
    "subclass-with-a-cycle": OwnMethod,
}

CONSTRAINTS = {
    "Cardinality": partial(tf.Cardinality, 2),
    "Cardinality-at_least": partial(tf.Cardinality, 11, at_least=10),
    "Cardinality-subclass": AtMostThree,
    "GroupLimits": partial(tf.GroupLimits, LABELS, 1),
    "GroupLimits-mapping": partial(tf.GroupLimits, TAGS, {"a": 1, "c": None}),
    "GroupLimits-default": partial(tf.GroupLimits, LABELS, {"cat": 4}, default=1, at_least={"cat": 4}),
    "GroupLimits-at_least": partial(tf.GroupLimits, np.arange(N) % 2, None, at_least=5),
    "GroupLimits-empty-group": partial(tf.GroupLimits, X * [1, 0, 1, 1] > 0.5, {2: 1}, default=2),
    "Knapsack": partial(tf.Knapsack, COSTS, 3),
    "Knapsack-float32": partial(tf.Knapsack, np.full(N, 0.1, np.float32), 0.3),
    "IndependenceSystem": partial(tf.IndependenceSystem, no_neighbors, 2),
    **{
        f"Distinct-{name}": partial(tf.Distinct, data, threshold, metric=name.split("-")[0])
        for name, data, threshold in [
            ("cosine", X, 0.9),
            ("cosine-sparse", SPARSE, 0.2),
            ("dot", SIGNED, 1.0),
            ("rbf", X, 0.7),
            ("rbf-sparse", SPARSE, 0.7),
            ("rbf-outlier", np.vstack([SIGNED[1:], np.full(4, 1e7)]), 0.7),
            ("euclidean", X, 1.2),
            ("euclidean-sparse", SPARSE, 4.0),
            ("precomputed", KERNEL, 1.5),
            ("precomputed-sparse", SPARSE_KERNEL, 0.2),
        ]
    },
}


def _batch(solver, objective, *constraints, **differences):
    return lambda: solver(OBJECTIVES[objective](), [CONSTRAINTS[name]() for name in constraints], **differences)


SELECTIONS = {
    "Selection": lambda: tf.maximize(OBJECTIVES["GraphCut-plain"](), tf.Knapsack(COSTS, 3)),
    "Selection-of-Medoids": lambda: tf.maximize(OBJECTIVES["Medoids-plain"](), tf.Cardinality(3)),
}
BATCHES = {
    "Selections-greedy": _batch(
        batch.greedy, "Modular", "Cardinality-subclass", "Distinct-cosine", items=SHORTLISTS, scores=-X[:6, :2].T
    ),
    "Selections-fantom": _batch(
        batch.fantom, "GraphCut-plain", "GroupLimits", "Knapsack-float32", budgets=[0.1, 0.3], candidates=~MASKS[2:]
    ),
    "Selections-maximize": _batch(
        batch.maximize, "FacilityLocation-plain", "GroupLimits-mapping", "IndependenceSystem", items=SHORTLISTS
    ),
    "Selections-of-Medoids": _batch(batch.greedy, "Medoids-plain", "Cardinality", items=SHORTLISTS),
}
SELECTORS = {
    "SubsetSelector": lambda: SubsetSelector(4, per_class=2, min_per_class=1, budget=5, solver=tf.greedy).fit(
        X[:, :2], LABELS, costs=COSTS, sample_weight=WEIGHTS
    ),
    "SubsetSelector-Medoids": lambda: SubsetSelector(3, objective=tf.Medoids, metric=chebyshev, solver=tf.greedy).fit(
        STREAM[:40]
    ),
    "SubsetSelector-stream": lambda: SubsetSelector(5, metric="rbf", solver=tf.greedy).partial_fit(STREAM[:1100]),
}


def _of_objective(f):
    facts = {"repr": repr(f), "dtype": str(f.dtype), "note": getattr(f, "note", None)}
    masks = np.pad(MASKS, ((0, 0), (0, f.n - N)))
    facts |= {"values": f(masks).tolist(), "gains": f.gains(masks[2:3])[0, :N].tolist()}
    facts["greedy"] = tf.greedy(f, tf.Cardinality(3, at_least=3)).value
    facts["guarantee"] = tf.fantom(f, tf.Cardinality(1)).guarantee
    if hasattr(f, "assign"):
        facts["assign"] = f.assign([7, 0, 2])[:N].tolist()
    with suppress(ValueError):  # not every objective can be built on some of its rows
        facts["shortlists"] = batch.greedy(f, tf.Cardinality(1, at_least=1), items=SHORTLISTS).values.tolist()
    return facts


def _of_constraint(constraint):
    addable = constraint.addable(np.vstack([MASKS, np.eye(N, dtype=bool)]))
    return {
        "repr": repr(constraint),
        "note": getattr(constraint, "note", None),
        "addable": ["".join("01"[flag] for flag in row) for row in addable.tolist()],
        "greedy": sorted(tf.greedy(_scores(), constraint).indices.tolist()),
    }


def _of_selection(selection):
    return selection.to_dict() | {"repr": repr(selection)}


def _of_batch(results):
    tensors = {name: getattr(results, name).tolist() for name in ("indices", "sizes", "values")}
    return tensors | {"repr": repr(results), "each": [_of_selection(results[row]) for row in range(len(results))]}


def _of_selector(selector):
    def fitted():
        arrays = {name: getattr(selector, name).tolist() for name in ("indices_", "rows_", "weights_")}
        return arrays | {"seen": selector.n_samples_seen_, "predict": selector.predict(STREAM[:20]).tolist()}

    facts = {"fitted": fitted(), "selection": _of_selection(selector.selection_)}
    if selector.budget is None:
        selector.partial_fit(STREAM[1100:])
        facts["after another batch"] = fitted()
    return facts


# For each name: what makes the object, and what gives the facts about it as plain values.
CASES = {
    name: (make, facts)
    for makers, facts in [
        (OBJECTIVES, _of_objective),
        (CONSTRAINTS, _of_constraint),
        (SELECTIONS, _of_selection),
        (BATCHES, _of_batch),
        (SELECTORS, _of_selector),
    ]
    for name, make in makers.items()
}


def write_photos(folder, seed=0):
    for number in range(6):
        patches = noise(seed + number, 4, 4) // 2 + noise(seed + 10 + number % 3, 4, 4) // 2  # alike in pairs
        picture = patches.repeat(8, 0).repeat(8, 1)
        save(folder / ("cats", "dogs")[number % 2] / f"{number}.png", picture)
    return folder
