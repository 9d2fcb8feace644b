"""Reads the pickles of release 0.2.0, which hold that release's internal objects.

Each internal class that no longer exists is supplied as an inert stand-in, so that `pickle.loads` finds it. The
arguments of the public constructor are then recovered from what was loaded. A class that still exists under its old
name loads with its old attributes, so objects are read only through `vars`, and tuples only by position.
"""

import sys
from collections.abc import Callable, Sequence
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from types import ModuleType, SimpleNamespace
from typing import Any, Self

import numpy as np

import torchfantom
from torchfantom.runtime.notices import silenced

Arguments = dict[str, Any]
Attributes = dict[str, Any]

# The names that the pickles look up, by module. One that ends in () is given its fields as arguments, so a class that
# still has that name must take the same ones. Any other is made empty and then given its attributes, or is a function.
NAMES = {
    "torchfantom.batch.arguments": ["Differences"],
    "torchfantom.batch.problems": ["Limits"],
    "torchfantom.batch.selections": ["Method()", "_Record()"],
    "torchfantom.inputs.labels": ["Groups"],
    "torchfantom.objectives.concave": ["_on_a_copy"],
    "torchfantom.objectives.recipe": ["Recipe()"],
    "torchfantom.rules.apart": ["Apart"],
    "torchfantom.rules.kinds": ["Funds", "Oracle", "PerGroup()", "Quotas", "Size"],
    "torchfantom.rules.system": ["System"],
    "torchfantom.runtime.effort": ["Costs()"],
    "torchfantom.runtime.memory": ["Budget()"],
    "torchfantom.similarity.computed": ["Computed()"],
    "torchfantom.similarity.dense": ["Dense"],
    "torchfantom.similarity.distance_source": ["DistanceSource"],
    "torchfantom.similarity.focus": ["Focus"],
    "torchfantom.similarity.grouped": ["Grouped"],
    "torchfantom.similarity.matrix": ["Columns()"],
    "torchfantom.similarity.metrics": ["Metric"],
    "torchfantom.similarity.nearness": ["ByFunction", "Cosine", "Euclidean", "Jaccard", "Manhattan"],
    "torchfantom.similarity.shared_groups": ["SharedGroups"],
    "torchfantom.similarity.source": ["Source"],
    "torchfantom.similarity.sparse": ["Sparse()"],
    "torchfantom.similarity.twins": ["Twins()"],
    "torchfantom.similarity.window": ["Window()"],
    "torchfantom.terms.capped": ["Capped"],
    "torchfantom.terms.chance": ["Chance"],
    "torchfantom.terms.concave": ["Concave", "Curve()"],
    "torchfantom.terms.contract": ["Rounding()"],
    "torchfantom.terms.cost": ["Cost"],
    "torchfantom.terms.coverage": ["Coverage"],
    "torchfantom.terms.masks": ["Masks"],
    "torchfantom.terms.modular": ["Scores", "_never"],
    "torchfantom.terms.pairwise": ["Factorised", "Pairwise"],
    "torchfantom.terms.revenue": ["Influence"],
    "torchfantom.terms.totals": ["Totals"],
    "torchfantom.terms.user": ["UserTerm"],
    "torchfantom.terms.volume": ["Volume"],
    "torchfantom.terms.weighted_sum": ["WeightedSum"],
}
_MODULES = {*NAMES, *(module.rpartition(".")[0] for module in NAMES)}
_CONSTRAINTS = {
    "Size": "Cardinality",
    "Quotas": "GroupLimits",
    "Funds": "Knapsack",
    "Oracle": "IndependenceSystem",
    "Apart": "Distinct",
}
_FLOAT64_TOLERANCE = 1e-9  # of a budget; costs that were given in float32 had a wider one


class OldObject:
    """Stands in for a class of release 0.2.0, and only holds an instance's attributes."""


class OldTuple(OldObject, tuple[Any, ...]):
    """Also holds the arguments that the instance was made from."""

    def __new__(cls, *fields: Any) -> Self:
        return tuple.__new__(cls, fields)


def install() -> None:
    """Make every name in `NAMES` available. The modules of the public classes do this, as a pickle names them first."""
    if not any(isinstance(finder, _Finder) for finder in sys.meta_path):
        sys.meta_path.insert(0, _Finder())
        for name in NAMES.keys() & sys.modules.keys():
            _supply(sys.modules[name])


def _supply(module: ModuleType) -> None:
    for entry in NAMES.get(module.__name__, ()):
        name, base = entry.removesuffix("()"), OldTuple if entry.endswith("()") else OldObject
        vars(module).setdefault(name, type(name, (base,), {"__module__": module.__name__}))


class _Finder(MetaPathFinder):
    """Finds the real module if there is one, and else makes an empty one. It passes over all modules but ours."""

    def find_spec(self, name: str, path: Sequence[str] | None, target: ModuleType | None = None) -> ModuleSpec | None:
        if name not in _MODULES:
            return None
        others = (finder for finder in sys.meta_path if finder is not self and hasattr(finder, "find_spec"))
        real = next(filter(None, (finder.find_spec(name, path, target) for finder in others)), None)
        spec = real or ModuleSpec(name, None, is_package=True)
        spec.loader = _Supplier(spec)
        return spec


class _Supplier(Loader):
    """Lets a module's own loader run, if it has one, and then adds the old names that the module lacks."""

    def __init__(self, spec: ModuleSpec) -> None:
        self.spec, self.loader = spec, spec.loader

    def create_module(self, spec: ModuleSpec) -> ModuleType | None:
        return None if self.loader is None else self.loader.create_module(spec)

    def exec_module(self, module: ModuleType) -> None:
        if self.loader is not None:
            module.__loader__ = self.spec.loader = self.loader
            self.loader.exec_module(module)
        _supply(module)


def split(kind: str, state: Attributes) -> tuple[Arguments, Attributes]:
    """The arguments of an objective or constraint of the class named `kind`, and the attributes that its user added."""
    if kind in _CONSTRAINTS.values():
        used, arguments = ["_rule"], _of_rule(state["_rule"])
    else:
        names, read = _OBJECTIVES[kind]
        used, arguments = [*names, "_term", "n", "device", "dtype"], read(*(state[name] for name in names))
        if kind != "Sum":
            arguments["device"] = state["device"]
    return arguments, {name: value for name, value in state.items() if name not in used}


def _opened(old: object) -> Any:
    return SimpleNamespace(**vars(old))


def _array(old: Any) -> Any:
    """A `Dense` as its tensor, and a `Sparse` as its CSR array. A tensor or `None` stays as it is."""
    kind = type(old).__name__
    return old[0] if kind == "Sparse" else vars(old)["values"] if kind == "Dense" else old


def _of_source(old: object, *names: str) -> Arguments:
    """`names` are the arguments that only some objectives take."""
    source = vars(old)
    _, limit = source["budget"]
    return {name: _array(source[name]) for name in ("data", *names)} | {"memory_budget": limit}


def _of_similarity(source: object, *names: str) -> Arguments:
    return _of_source(source, "metric", "bandwidth", *names)


def _of_facility_location(recipe: tuple[Any, ...], old_focus: object) -> Arguments:
    source, redundancy, groups, _ = recipe
    focus = _opened(old_focus)
    return _of_similarity(source, "targets", "weights", "neighbors") | {
        "redundancy": redundancy,
        "groups": None if groups is None else vars(groups)["member"].indices,
        "query": _array(focus.query),
        "known": _array(focus.known),
    }


def _of_graph_cut(recipe: tuple[Any, ...]) -> Arguments:
    source, redundancy, groups, _ = recipe
    member = None if groups is None else vars(groups)["member"]
    return _of_similarity(source, "neighbors") | {"redundancy": redundancy, "groups": member}


def _of_medoids(source: object) -> Arguments:
    arguments = _of_source(source, "distance", "targets", "weights", "neighbors")
    if arguments["data"] is None:  # precomputed distances were kept with their sign turned
        arguments["data"] = -_array(vars(source)["matrix"])
    return arguments


def _of_revenue(old: object) -> Arguments:
    term = _opened(old)
    _, function = term.curve  # torch.sqrt, torch.log1p, or a partial whose argument is the user's function
    concave = function.args[0] if hasattr(function, "args") else function.__name__
    return {"adjacency": _array(term.reach).T, "product_weights": term.prices, "concave": concave}


def _of_set_function(term: object) -> Arguments:
    return {name: vars(term)[name] for name in ("function", "n", "monotone", "nonnegative")}


# For each class: the attributes that its instances had, and what makes the arguments of them.
_OBJECTIVES: dict[str, tuple[list[str], Callable[..., Arguments]]] = {
    "FacilityLocation": (["_recipe", "_focus"], _of_facility_location),
    "FeatureBased": (
        ["_matrix", "_weights", "_concave"],
        lambda matrix, weights, concave: {"features": _array(matrix), "weights": weights, "concave": concave},
    ),
    "GraphCut": (["_recipe"], _of_graph_cut),
    "LogDeterminant": (["_source", "_ridge"], lambda source, ridge: _of_similarity(source) | {"ridge": ridge}),
    "Medoids": (["_source"], _of_medoids),
    "Modular": (["_scores"], lambda scores: {"scores": scores}),
    "Redundancy": (["_source"], _of_similarity),
    "Revenue": (["_term"], _of_revenue),
    "SaturatedCoverage": (
        ["_source", "_share"],
        lambda source, share: _of_similarity(source, "neighbors") | {"saturation": share},
    ),
    "SetCover": (["_matrix", "_weights"], lambda matrix, weights: {"membership": _array(matrix), "weights": weights}),
    "SetFunction": (["_term"], _of_set_function),
    "Sum": (["_objectives"], lambda objectives: {"objectives": objectives}),
}


def _of_rule(old: object) -> Arguments:
    kind, rule = type(old).__name__, _opened(old)
    if kind == "Size":
        return {"k": rule.most, "at_least": rule.least}
    if kind == "Oracle":
        return {"oracle": rule.function, "p": rule.p}
    if kind == "Funds":
        precision = np.float32 if rule.tolerance > _FLOAT64_TOLERANCE else np.float64
        return {"costs": rule.costs.astype(precision), "budget": rule.budget}
    if kind == "Apart":
        return _of_compared(rule.matrix) | {"threshold": rule.threshold}
    groups = vars(rule.groups)["member"].copy()
    groups.columns = vars(rule.groups)["labels"]  # as a frame names its columns
    (limits, default), (minimums, least) = rule.limit, rule.at_least
    return {"groups": groups, "limit": limits, "default": default, "at_least": minimums or least}


def _of_compared(matrix: Any) -> Arguments:
    """`Distinct` kept its rows only as normalized or centred, which changes none of their similarities."""
    if type(matrix).__name__ != "Computed":
        return {"data": _array(matrix), "metric": "precomputed"}
    metric = _opened(matrix[0])
    rows = _array(metric.right)
    if not metric.stretch:
        return {"data": rows, "metric": "cosine" if metric.unit else "dot"}
    # Two more columns had turned a squared distance into an inner product.
    return {"data": rows if metric.direct else rows[:, :-2], "metric": "rbf" if metric.exponential else "euclidean"}


def read_batch(record: OldTuple) -> tuple[tuple[Any, ...], ...]:
    """What a `Selections` knew beside its public fields, as it is pickled now."""
    limits, method, picks, *outcome = record
    system, given = _opened(vars(limits)["system"]), _opened(vars(limits)["differences"])
    with silenced():
        constraints = [getattr(torchfantom, _CONSTRAINTS[type(old).__name__])(**_of_rule(old)) for old in system.rules]
    problems = constraints, system.n, given.items, given.scores, given.allowed, given.budgets
    return problems, tuple(method), (picks.numpy(force=True), *outcome)
