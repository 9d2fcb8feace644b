"""Constraints that hold for the whole answer: what each rank sends of them, and how the leader joins that."""

from typing import Any

import numpy as np
import scipy.sparse as sp

from torchfantom.constraints.base import Constraint, as_rules
from torchfantom.constraints.distinct import Distinct, arguments_of
from torchfantom.constraints.group_limits import GroupLimits, groups_of, limits_of, minimums_of, with_labels
from torchfantom.inputs.arrays import stacked
from torchfantom.inputs.labels import from_entries
from torchfantom.rules.budgets.rule import Budgets
from torchfantom.rules.contract import NOTHING, Rule, Start
from torchfantom.rules.counts.rule import Counts
from torchfantom.rules.driving import host_tracker
from torchfantom.rules.oracle import Oracle
from torchfantom.rules.system import System
from torchfantom.runtime.notices import silenced

_OF_OWN_ROWS = ("precomputed", "euclidean", "rbf")  # metrics that would differ from rank to rank


def signature(constraint: Constraint) -> object:
    """What all ranks must agree on."""
    (rule,) = as_rules(constraint)
    if isinstance(rule, Oracle):
        raise ValueError(
            "constraints has an IndependenceSystem, whose oracle cannot see other ranks. "
            "Drop it, or solve on one machine with torchfantom.maximize."
        )
    if isinstance(constraint, GroupLimits):
        return "GroupLimits", *limits_of(constraint), *minimums_of(constraint), rule.is_strict
    if isinstance(constraint, Distinct):
        given = arguments_of(constraint)
        if given.get("metric") in _OF_OWN_ROWS or given.get("distance") == "precomputed":
            raise ValueError(
                "constraints has a Distinct whose measure depends on this rank's rows, so ranks would disagree. "
                "Pass features, with the metric 'cosine', 'dot' or 'jaccard', or with a distance."
            )
        return "Distinct", {name: named(value) for name, value in given.items() if name != "data"}
    return ("Knapsack", rule.budgets.item()) if isinstance(rule, Budgets) else (rule.name, rule.is_strict)


def named(setting: Any) -> Any:
    """A function is known to other ranks by its name."""
    return getattr(setting, "__name__", type(setting).__name__) if callable(setting) else setting


def column(constraint: Constraint, items: np.ndarray) -> object:
    """What `joined` needs to know of these items."""
    (rule,) = as_rules(constraint)
    if isinstance(constraint, GroupLimits):  # a minimum for every label holds for those that no winner has, too
        groups = groups_of(constraint)
        return groups.of(items), groups.labels if minimums_of(constraint).default else []
    if isinstance(constraint, Distinct):
        rows = arguments_of(constraint)["data"][items]
        return rows if sp.issparse(rows) else rows.numpy(force=True)
    return (rule.costs[items], rule.tolerances) if isinstance(rule, Budgets) else None


def joined(constraint: Constraint, columns: list[Any]) -> Rule:
    """Its rule over all ranks' winners."""
    (rule,) = as_rules(constraint)
    if isinstance(constraint, GroupLimits):
        minimums = minimums_of(constraint)
        groups = from_entries([labels for entries, _ in columns for labels in entries], "groups")
        groups = with_labels(groups, [*minimums.named, *(label for _, labels in columns for label in labels)])
        return Counts.of(groups, limits_of(constraint), minimums, is_strict=rule.is_strict)
    if isinstance(constraint, Distinct):
        if len({rows.shape[1] for rows in columns if rows.shape[0]}) > 1:
            raise ValueError("The ranks disagree on the number of features of Distinct's data. Embed all rows alike.")
        given = arguments_of(constraint)
        given["data"] = stacked(columns)
        with silenced():  # each rank has warned of its own rows
            return as_rules(Distinct(**given))[0]
    if isinstance(rule, Budgets):
        costs, tolerances = zip(*columns, strict=True)
        return Budgets(np.concatenate(costs), rule.budgets, np.min(tolerances, 0))
    return rule


def spares(system: System, candidates: np.ndarray, depth: int) -> list[np.ndarray]:
    """For each minimum, its cheapest candidates, and `depth` disjoint sets of them that keep the limits."""
    cheapest_first = candidates[np.argsort(system.relative_costs(candidates), kind="stable")]
    members = system.counts.membership.matrix(cheapest_first).T.tocsr()
    wanted = [(cheapest_first, system.least)] if system.least else []
    for group in np.flatnonzero(system.counts.minimums):
        wanted.append((cheapest_first[members[[group]].indices], int(system.counts.minimums[group])))
    found = [items[:count] for items, count in wanted]
    for items, count in wanted:
        for _ in range(min(depth, len(items))):
            taken = host_tracker(system.limits, Start.of_one(NOTHING, items, count)).take(np.arange(len(items)), count)
            found.append(items[taken])
            items = np.delete(items, taken)
    return found
