"""The public interface of a constraint."""

from collections.abc import Iterable
from typing import TypeAlias

import torch

from torchfantom.inputs.items import as_mask
from torchfantom.inputs.types import ArrayLike
from torchfantom.rules.kinds import Rule


class Constraint:
    """A family of feasible sets that holds every subset of its members. It is never changed once built."""

    _rule: Rule

    def addable(self, mask: ArrayLike) -> torch.Tensor:
        """Bool `[B, n]`, on the mask's device: the items outside each row of a bool mask `[B, n]` that may join it."""
        chosen = as_mask(mask, self._rule.n)
        return self._rule.allows(chosen) & ~chosen

    def __rule__(self) -> Rule:
        """This constraint as the solvers see it."""
        return self._rule


Constraints: TypeAlias = Constraint | Iterable[Constraint] | None


def as_rules(constraints: Constraints) -> list[Rule]:
    if constraints is None:
        return []
    listed = (
        list(constraints) if isinstance(constraints, Iterable) and not isinstance(constraints, str) else [constraints]
    )
    for constraint in listed:
        if not isinstance(constraint, Constraint):
            raise TypeError(
                f"constraints holds {constraint!r}, which is not a constraint. "
                "Pass Cardinality(k), GroupLimits, Knapsack or IndependenceSystem, or a list of them."
            )
    return [constraint.__rule__() for constraint in listed]
