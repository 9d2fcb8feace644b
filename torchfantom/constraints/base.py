"""The public interface of a constraint."""

from collections.abc import Iterable
from typing import Any, ClassVar, TypeAlias

import numpy as np
import torch

from torchfantom.inputs.items import as_mask
from torchfantom.inputs.scalars import as_count, plain
from torchfantom.inputs.types import ArrayLike
from torchfantom.pickles import PickledByArguments
from torchfantom.rules.contract import Rule
from torchfantom.rules.size import Size
from torchfantom.rules.system import System
from torchfantom.runtime.device import upload
from torchfantom.runtime.threads import own_threads


class Constraint(PickledByArguments):
    """Limits that every subset of a feasible set keeps too, and perhaps minimums. It is never changed once built."""

    _BUILT: ClassVar[tuple[str, ...]] = ("_rule",)
    _rule: Rule

    @own_threads
    def addable(self, mask: ArrayLike) -> torch.Tensor:
        """Bool `[B, n]`, on the mask's device: the items outside each row of a bool mask `[B, n]` that may join it.

        Only the limits count here, and not `at_least`.
        """
        chosen = as_mask(mask, self._rule.n)
        system, everything = System([self._rule], chosen.shape[1], chosen.device), np.arange(chosen.shape[1])
        addable = np.zeros(chosen.shape, bool)
        for row, members in zip(addable, chosen.numpy(force=True), strict=True):
            row[system.addable(everything[members], everything)] = True
        return upload(addable, chosen.device)

    def __repr__(self) -> str:
        return self._rule.name


Constraints: TypeAlias = Constraint | int | Iterable[Constraint | int] | None


def listed(constraints: Constraints) -> list[Any]:
    if constraints is None:
        return []
    if isinstance(constraints, Constraint | int):
        return [constraints]
    holds_numbers = getattr(constraints, "dtype", np.object_) != np.object_
    if isinstance(constraints, Iterable) and not isinstance(constraints, str | bytes) and not holds_numbers:
        return list(constraints)
    return [constraints]


def as_rules(constraints: Constraints) -> list[Rule]:
    return [_as_rule(constraint) for constraint in listed(constraints)]


def _as_rule(constraint: object) -> Rule:
    if isinstance(constraint, Constraint):
        return constraint._rule
    if type(size := plain(constraint)) is int:
        return Size(as_count(size, "The size in constraints"))
    raise TypeError(
        f"constraints holds {constraint!r}, which is not a constraint. Pass an int as the size, "
        "Cardinality(k), GroupLimits, Knapsack, Distinct or IndependenceSystem, or a list of them."
    )
