"""What an objective over a similarity was built from, so that its like can be built over other rows."""

from typing import Any, NamedTuple

from torchfantom.inputs.labels import Groups
from torchfantom.similarity.focus import Focus
from torchfantom.similarity.source import Source


class Recipe(NamedTuple):
    source: Source
    redundancy: float
    groups: Groups | None
    focus: Focus | None = None


def recipe_of(objective: Any) -> Recipe:
    """Of a `FacilityLocation` or a `GraphCut`."""
    return objective._recipe
