"""Choose a summary of a source: Eq. 4 of the paper under the user's limits."""

from contextlib import suppress
from dataclasses import dataclass, replace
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
from torchfantom.cli.arguments import DEFAULT_SIZE, UsageError
from torchfantom.cli.costs import item_costs
from torchfantom.cli.likeness import NearCopies, members, near_copies
from torchfantom.cli.merging import Merger
from torchfantom.cli.sources import Source
from torchfantom.constraints.base import Constraint
from torchfantom.inputs.models import PIXELS


@dataclass(frozen=True, kw_only=True)
class Settings:
    """What a summary was made with, named after the flags. This is `settings` in summary.json."""

    source: str
    size: int | None = None
    per_group: int | None = None
    min_per_group: int | None = None
    only: list[str] | None = None
    include: list[int] | None = None
    exclude: list[int] | None = None
    allow_near_copies: bool = False
    budget: float | None = None
    cost: str | None = None
    text: str | None = None
    embedding: str | None = None
    group: str | None = None
    model: str | None = None
    weights: str | None = None
    device: str


@dataclass(frozen=True)
class Summary:
    """A selection, with all that is needed to report it."""

    source: Source
    settings: Settings
    selection: Selection  # among the distinct items
    costs: np.ndarray | None  # [items], if there is a budget
    members: dict[int, np.ndarray]  # for each chosen row, the other rows that it stands for, the most alike first
    short_of_distinct: bool  # whether it is below its size, and only near-copies could be added
    merged: int = 0  # rows that a better near-copy stands for
    blank: int = 0  # rows that were left out as blank
    has_candidates: bool = True  # whether the flags and the blanks left any row to choose

    @property
    def rows(self) -> list[int]:
        return list(self.members)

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
    count = len(source)
    embeddings = np.asarray(source.embeddings)
    costs = None if settings.cost is None else item_costs(source, settings.cost)
    tests = [] if settings.allow_near_copies else near_copies(source, settings.model)
    included = np.isin(np.arange(count), settings.include or [])
    blank = source.blanks() & ~included
    allowed = (_candidates(source, settings) & ~blank) | included

    merger = Merger(source, included, allowed, costs, settings.device)
    keeper = merger.keepers(np.flatnonzero(~blank), tests)
    if settings.min_per_group is not None:
        merger.share_out(keeper, settings.min_per_group)
    is_item = (keeper == np.arange(count)) & (~blank | blank.all())  # an objective needs some items
    items = np.flatnonzero(is_item)
    settings = _with_size(source, settings, costs, allowed & is_item, included)
    limits = _limits(source, settings, costs, np.arange(count))
    _check_included(source, settings.include or [], limits, tests)

    if settings.model == PIXELS:
        embeddings = _centred(embeddings, items)
    selection = _select(embeddings, items, allowed, _constraints(source, settings, costs, items), tests, settings)
    rows = items[selection.indices.tolist()].tolist()
    more_fit = (_addable(list(limits.values()), rows, count) & allowed).any()
    return Summary(
        source,
        settings,
        selection,
        costs,
        members=members(embeddings, rows, keeper),
        short_of_distinct=bool(tests and settings.size is not None and more_fit),
        merged=int((keeper != np.arange(count)).sum()),
        blank=int(blank.sum()),
        has_candidates=bool(allowed.any()),
    )


def _centred(pixels: np.ndarray, items: np.ndarray) -> np.ndarray:
    """Subtract the mean of the rows `items`: raw pixels are all positive, so any two images have a high cosine.

    Identical images are left alone, since they would become zero vectors, which are similar to nothing.
    """
    distinct = pixels[items]
    return pixels if (distinct == distinct[0]).all() else pixels - distinct.mean(0)


def _select(
    embeddings: np.ndarray,
    items: np.ndarray,
    allowed: np.ndarray,
    constraints: list[Constraint],
    tests: list[NearCopies],
    settings: Settings,
) -> Selection:
    """The best of the rows `items`, as positions among them."""
    redundancy = 1 / len(items) if len(items) > 1 else 0.0  # a single item's penalty would cancel its whole value
    vectors = embeddings if len(items) == len(embeddings) else embeddings[items]
    objective = FacilityLocation(vectors, redundancy=redundancy, device=settings.device)
    include = np.searchsorted(items, settings.include or []).tolist()
    solve = partial(_solve, objective, candidates=allowed[items], include=include, settings=settings)
    selection = solve(constraints)
    if any(len(test.among(items[selection.indices.tolist()].tolist())) for test in tests):  # merging missed them
        return solve([*constraints, *(Distinct(test.vectors[items], test.threshold) for test in tests)])
    return selection


def _solve(
    objective: Objective, constraints: list[Constraint], candidates: np.ndarray, include: list[int], settings: Settings
) -> Selection:
    """Eq. 4 alone may stop early. So under a size, find how many items the limits allow, and ask for that many."""
    is_long = int(candidates.sum()) * objective.n >= LONG_PAIRS
    best = partial(maximize, objective, candidates=candidates, include=include, approximate=is_long)
    if settings.size is not None:
        size = min(settings.size, objective.n)
        tally = Modular(np.ones(objective.n), device=settings.device)
        most = len(density_greedy(tally, constraints, candidates=candidates, include=include).indices)
        if most < size:
            most = len(maximize(tally, constraints, candidates=candidates, include=include).indices)
        with suppress(ValueError):  # the search for another set of that many gave up
            return best([*constraints, Cardinality(size, at_least=most)])
    return best(constraints)


def _with_size(
    source: Source, settings: Settings, costs: np.ndarray | None, candidates: np.ndarray, included: np.ndarray
) -> Settings:
    """Check that the size and the budget leave room for the minimum. With no limit at all, choose a size that does."""
    if settings.min_per_group is None:
        return settings
    flag = f"--min-per-group {settings.min_per_group}"
    labels = np.asarray(source.labels)
    costs = np.zeros(len(source)) if costs is None else costs
    rows = np.flatnonzero(candidates)
    rows = rows[np.lexsort((costs[rows], ~included[rows], labels[rows]))]
    ranks = np.arange(len(rows)) - np.searchsorted(labels[rows], labels[rows])
    needed = rows[(ranks < settings.min_per_group) | included[rows]]  # the cheapest way to meet it
    if settings.size is not None and len(needed) > settings.size:
        raise UsageError(f"{flag} takes {len(needed):,} items, but --size is {settings.size}. Raise the size.")
    least = costs[needed].sum()
    if settings.budget is not None and least > settings.budget and not np.isclose(least, settings.budget, atol=0):
        raise UsageError(f"{flag} costs at least {least:g}, but --budget is {settings.budget:g}. Raise the budget.")
    is_unlimited = settings.size is None and settings.per_group is None and settings.budget is None
    return replace(settings, size=max(DEFAULT_SIZE, len(needed))) if is_unlimited else settings


def _limits(source: Source, settings: Settings, costs: np.ndarray | None, rows: np.ndarray) -> dict[str, Constraint]:
    """Each upper limit on these rows, under the flag that sets it."""
    limits: dict[str, Constraint] = {}
    if settings.size is not None:
        limits[f"--size {settings.size}"] = Cardinality(min(settings.size, len(rows)))
    if settings.per_group is not None:
        per_group = min(settings.per_group, len(rows))
        limits[f"--per-group {settings.per_group}"] = GroupLimits(np.asarray(source.labels)[rows], per_group)
    if settings.budget is not None and costs is not None:
        limits["--budget"] = Knapsack(costs[rows], settings.budget)
    return limits


def _constraints(source: Source, settings: Settings, costs: np.ndarray | None, rows: np.ndarray) -> list[Constraint]:
    constraints = list(_limits(source, settings, costs, rows).values())
    if settings.min_per_group is not None:
        least = min(settings.min_per_group, len(rows))
        constraints.append(GroupLimits(np.asarray(source.labels)[rows], None, at_least=least, strict=False))
    return constraints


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
