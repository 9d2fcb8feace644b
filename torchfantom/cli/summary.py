"""Choose a summary of a source: Eq. 4 of the paper under the user's limits."""

from dataclasses import dataclass

import numpy as np
import torch

from torchfantom import Cardinality, FacilityLocation, GroupLimits, Knapsack, Selection, maximize
from torchfantom.cli.costs import item_costs
from torchfantom.cli.sources import Source


@dataclass(frozen=True, kw_only=True)
class Settings:
    """What a summary was made with, named after the flags. This is `settings` in summary.json."""

    source: str
    size: int | None = None
    per_group: int | None = None
    only: list[str] | None = None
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

    @property
    def rows(self) -> list[int]:
        return self.selection.indices.tolist()


def choose(source: Source, settings: Settings) -> Summary:
    """Solve the problem that `settings` describe, for a source that has embeddings."""
    constraints: list[Cardinality | GroupLimits | Knapsack] = []
    costs = candidates = None
    if settings.size is not None:
        constraints.append(Cardinality(min(settings.size, len(source))))
    if settings.per_group is not None:
        constraints.append(GroupLimits(source.labels, min(settings.per_group, len(source))))
    if settings.budget is not None and settings.cost is not None:
        costs = item_costs(source, settings.cost)
        constraints.append(Knapsack(costs, settings.budget))
    if settings.only is not None:
        candidates = np.isin(source.categories, settings.only)[source.labels]
    # With a single item, the penalty of Eq. 4 would cancel its whole value.
    redundancy = 1 / len(source) if len(source) > 1 else 0.0
    objective = FacilityLocation(source.embeddings, redundancy=redundancy, device=torch.device(settings.device))
    return Summary(source, settings, maximize(objective, constraints, candidates=candidates), costs)
