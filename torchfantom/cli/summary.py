"""Choose a summary of a source: Eq. 4 of the paper under the user's limits."""

from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from torchfantom import (
    Cardinality,
    Distinct,
    FacilityLocation,
    GroupLimits,
    Knapsack,
    Modular,
    Selection,
    density_greedy,
    maximize,
)
from torchfantom.cli.arguments import UsageError
from torchfantom.cli.costs import item_costs
from torchfantom.cli.likeness import members, near_copy_limits
from torchfantom.cli.sources import Source
from torchfantom.constraints.base import Constraint
from torchfantom.vision.names import PIXELS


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
    _check_included(source, settings.include or [], limits)
    constraints, candidates = [limit for _, limit in limits], _candidates(source, settings)

    # With a single item, the penalty of Eq. 4 would cancel its whole value.
    objective = FacilityLocation(embeddings, redundancy=1 / count if count > 1 else 0.0, device=settings.device)
    selection = None
    if settings.size is not None:
        # Eq. 4 alone may stop early, so first find how many items the limits allow, and then ask for that many.
        size, tally = min(settings.size, count), Modular(np.ones(count), device=settings.device)
        most = len(density_greedy(tally, constraints, candidates=candidates, include=settings.include).indices)
        if most < size:
            most = len(maximize(tally, constraints, candidates=candidates, include=settings.include).indices)
        full = [*constraints, Cardinality(size, at_least=most)]
        with suppress(ValueError):  # the search for another set of that size gave up
            selection = maximize(objective, full, candidates=candidates, include=settings.include)
    if selection is None:
        selection = maximize(objective, constraints, candidates=candidates, include=settings.include)

    rows = selection.indices.tolist()
    others = [limit for limit in constraints if not isinstance(limit, Distinct)]
    is_short = settings.size is not None and (_addable(others, rows, count) & candidates).any()
    return Summary(source, settings, selection, costs, members(embeddings, rows), is_short and others != constraints)


def _limits(source: Source, settings: Settings, costs: np.ndarray | None) -> list[tuple[str, Constraint]]:
    """Each constraint, after the words that tell a user why it refuses an item and what to do."""
    limits: list[tuple[str, Constraint]] = []
    if settings.size is not None:
        limits.append((f"exceeds --size {settings.size}. Raise it", Cardinality(min(settings.size, len(source)))))
    if settings.per_group is not None:
        per_group = GroupLimits(np.asarray(source.labels), min(settings.per_group, len(source)))
        limits.append((f"exceeds --per-group {settings.per_group}. Raise it", per_group))
    if settings.budget is not None and costs is not None:
        limits.append(("exceeds --budget. Raise it", Knapsack(costs, settings.budget)))
    if not settings.allow_near_copies:
        apart = near_copy_limits(source, by_network=settings.model not in (None, PIXELS), supplied=not settings.model)
        limits += [("is a near-copy of another included item. Add --allow-near-copies", limit) for limit in apart]
    return limits


def _check_included(source: Source, include: list[int], limits: list[tuple[str, Constraint]]) -> None:
    for words, limit in limits:
        for position, row in enumerate(include):
            if not _addable([limit], include[:position], len(source))[row]:
                raise UsageError(f"--include {source.name(row)} {words}, or include fewer items.")


def _candidates(source: Source, settings: Settings) -> np.ndarray:
    candidates = np.ones(len(source), bool) if settings.only is None else source.within(settings.only)
    candidates[settings.exclude or []] = False
    return candidates


def _addable(constraints: list[Constraint], rows: list[int], count: int) -> np.ndarray:
    """Bool `[items]`: those that may join `rows`."""
    chosen = np.isin(np.arange(count), rows)
    return np.all([~chosen, *(limit.addable(chosen[None])[0].numpy(force=True) for limit in constraints)], axis=0)
