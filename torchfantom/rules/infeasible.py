"""A set that meets the minimums, or else an error that names the constraints in conflict."""

from collections.abc import Sequence
from contextlib import suppress

import numpy as np

from torchfantom.rules.budgets.rule import Budgets
from torchfantom.rules.completion import completion
from torchfantom.rules.contract import Rule
from torchfantom.rules.system import System, of_kind
from torchfantom.runtime.highs import Undecided
from torchfantom.runtime.meter import Meter, OutOfTime

_REMEDY = "Lower at_least, relax the limits, or add candidates."
_LEAST_SECONDS = 0.5  # for finding a first set, however short the time limit, since there is no answer without one


def require_completion(system: System, include: np.ndarray, candidates: np.ndarray, meter: Meter) -> np.ndarray:
    """The candidates that complete `include` to a set which meets the minimums, dearest first."""
    if not system.is_short(include):
        return candidates[:0]
    _require_enough(system, np.concatenate([include, system.outside(include, candidates)]))
    meter = meter.part()
    meter.deadline = max(meter.deadline, meter.started + _LEAST_SECONDS)
    try:
        found = completion(system, include, candidates, meter)
    except (Undecided, OutOfTime):
        when = "at time_limit. A longer one may find it" if meter.expired else "after long work. There may be one"
        raise ValueError(
            f"at_least was not met: the search for a set that satisfies {_listed(system.given)} gave up {when}. "
            f"{_REMEDY}"
        ) from None
    if found is None:
        raise ValueError(f"at_least cannot be met: {_conflict(system, include, candidates, meter)}. {_REMEDY}")
    return found[np.argsort(-system.relative_costs(found), kind="stable")]


def _require_enough(system: System, items: np.ndarray) -> None:
    if len(items) < system.least:
        raise ValueError(
            f"at_least of Cardinality is {system.least}, but there are only {len(items)} candidates. "
            "Lower at_least, or add candidates."
        )
    rule = system.counts
    counts = rule.membership.counts(items)
    for group in np.flatnonzero(counts < rule.minimums)[:1]:
        raise ValueError(
            f"at_least of GroupLimits is {rule.minimums[group]} for the group {rule.labels[group]!r}, which "
            f"has only {counts[group]} candidates. Lower at_least for it with a mapping, or add candidates."
        )


def _conflict(system: System, include: np.ndarray, candidates: np.ndarray, meter: Meter) -> str:
    """Every rule without which the others still conflict is left out."""

    def complete(rules: list[Rule]) -> np.ndarray | None:
        return completion(System(rules, system.n, system.device), include, candidates, meter)

    rules = list(system.given)
    for rule in system.given:
        rest = [other for other in rules if other is not rule]
        with suppress(Undecided, OutOfTime):
            rules = rest if complete(rest) is None else rules
    words = f"no set of the candidates{', with include,' * bool(len(include))} satisfies "
    words += _listed(rules)
    budgets = of_kind(Budgets, rules)
    if len(budgets) == 1 and System(rules, system.n, system.device).is_simple:
        unlimited = budgets[0].with_budgets(2 * budgets[0].costs.sum(0))
        cheapest = complete([unlimited if rule is budgets[0] else rule for rule in rules])
        if cheapest is not None:
            cost = unlimited.costs[np.concatenate([include, cheapest])].sum()
            words += f", since the cheapest one that meets the minimums costs {cost:.10g}"
    return words


def _listed(rules: Sequence[Rule]) -> str:
    names = [rule.name for rule in rules]
    return names[0] if len(names) == 1 else f"{', '.join(names[:-1])} and {names[-1]} together"
