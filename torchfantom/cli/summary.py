"""Choose a summary of a source: Eq. 4 of the paper under the user's limits."""

from contextlib import suppress
from dataclasses import dataclass
from functools import partial

import numpy as np

from torchfantom import (
    Cardinality,
    Distinct,
    FacilityLocation,
    GroupLimits,
    Knapsack,
    Modular,
    Objective,
    Selection,
    density_greedy,
    maximize,
)
from torchfantom.algorithms.approximating import LONG_PAIRS
from torchfantom.cli.arguments import UsageError
from torchfantom.cli.costs import item_costs
from torchfantom.cli.likeness import NearCopies, members, near_copies
from torchfantom.cli.sources import Source
from torchfantom.constraints.base import Constraint


@dataclass(frozen=True, kw_only=True)
class Settings:
    """What a summary was made with, named after the flags. This is `settings` in summary.json."""

    source: str
    size: int | None = None
    per_group: int | None = None
    only: list[str] | None = None
    include: list[int] | None = None
    exclude: list[int] | None = None
    allow_near_copies: bool = False
    budget: float | None = None
    cost: str | None = None
    model: str | None = None
    weights: str | None = None
    device: str


@dataclass(frozen=True)
class Summary:
    """A selection, with all that is needed to report it."""

    source: Source
    settings: Settings
    selection: Selection
    costs: np.ndarray | None  # [items], if there is a budget
    members: dict[int, np.ndarray]  # for each chosen row, the other rows that it stands for, the most alike first
    short_of_distinct: bool  # whether it is below its size, and only near-copies could be added

    @property
    def rows(self) -> list[int]:
        return self.selection.indices.tolist()

    def represents(self, row: int) -> int:
        """How many items a chosen row stands for, itself included."""
        return 1 + len(self.members[row])

    def by_category(self) -> dict[str, list[int]]:
        """The chosen rows under each category's name, or all under an empty name."""
        labels = self.source.labels
        groups: dict[str, list[int]] = {}
        for row in self.rows if labels is None else sorted(self.rows, key=lambda row: labels[row]):
            groups.setdefault(self.source.category(row) or "", []).append(row)
        return groups


def choose(source: Source, settings: Settings) -> Summary:
    """Solve the problem that `settings` describe, for a source that has embeddings."""
    count, embeddings = len(source), np.asarray(source.embeddings)
    costs = None if settings.cost is None else item_costs(source, settings.cost)
    limits = _limits(source, settings, costs)
    tests = [] if settings.allow_near_copies else near_copies(source, settings.model)
    _check_included(source, settings.include or [], limits, tests)
    constraints, candidates = list(limits.values()), _candidates(source, settings)

    # With a single item, the penalty of Eq. 4 would cancel its whole value.
    objective = FacilityLocation(embeddings, redundancy=1 / count if count > 1 else 0.0, device=settings.device)
    # `Distinct` makes the solver several times slower, and the answer often has no near-copies without it.
    selection = _solve(objective, constraints, candidates, settings)
    if any(len(test.among(selection.indices.tolist())) for test in tests):
        apart = [Distinct(test.vectors, test.threshold) for test in tests]
        selection = _solve(objective, [*constraints, *apart], candidates, settings)

    rows = selection.indices.tolist()
    more_fit = (_addable(constraints, rows, count) & candidates).any()
    short_of_distinct = bool(tests and settings.size is not None and more_fit)
    return Summary(source, settings, selection, costs, members(embeddings, rows), short_of_distinct)


def _solve(
    objective: Objective, constraints: list[Constraint], candidates: np.ndarray, settings: Settings
) -> Selection:
    """Eq. 4 alone may stop early. So under a size, find how many items the limits allow, and ask for that many."""
    is_long = int(candidates.sum()) * objective.n >= LONG_PAIRS
    best = partial(maximize, objective, candidates=candidates, include=settings.include, approximate=is_long)
    if settings.size is not None:
        size = min(settings.size, objective.n)
        tally = Modular(np.ones(objective.n), device=settings.device)
        most = len(density_greedy(tally, constraints, candidates=candidates, include=settings.include).indices)
        if most < size:
            most = len(maximize(tally, constraints, candidates=candidates, include=settings.include).indices)
        with suppress(ValueError):  # the search for another set of that many gave up
            return best([*constraints, Cardinality(size, at_least=most)])
    return best(constraints)


def _limits(source: Source, settings: Settings, costs: np.ndarray | None) -> dict[str, Constraint]:
    """Each constraint under the flag that sets it."""
    limits: dict[str, Constraint] = {}
    if settings.size is not None:
        limits[f"--size {settings.size}"] = Cardinality(min(settings.size, len(source)))
    if settings.per_group is not None:
        per_group = min(settings.per_group, len(source))
        limits[f"--per-group {settings.per_group}"] = GroupLimits(np.asarray(source.labels), per_group)
    if settings.budget is not None and costs is not None:
        limits["--budget"] = Knapsack(costs, settings.budget)
    return limits


def _check_included(source: Source, rows: list[int], limits: dict[str, Constraint], tests: list[NearCopies]) -> None:
    for flag, limit in limits.items():
        for position, row in enumerate(rows):
            if not _addable([limit], rows[:position], len(source))[row]:
                raise UsageError(f"--include {source.name(row)} exceeds {flag}. Raise it, or include fewer items.")
    for test in tests:
        for first, second in test.among(rows)[:1]:
            raise UsageError(
                f"--include {source.name(second)} is a near-copy of {source.name(first)}. "
                "Include one of them, or add --allow-near-copies."
            )


def _candidates(source: Source, settings: Settings) -> np.ndarray:
    candidates = np.ones(len(source), bool) if settings.only is None else source.within(settings.only)
    candidates[settings.exclude or []] = False
    return candidates


def _addable(constraints: list[Constraint], rows: list[int], count: int) -> np.ndarray:
    """Bool `[items]`: those that may join `rows`."""
    chosen = np.isin(np.arange(count), rows)
    return np.all([~chosen, *(limit.addable(chosen[None])[0].numpy(force=True) for limit in constraints)], axis=0)
