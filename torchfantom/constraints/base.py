"""The public interface of a constraint."""

from collections.abc import Iterable
from typing import ClassVar, TypeAlias

import numpy as np
import torch

from torchfantom.inputs.items import as_mask
from torchfantom.inputs.types import ArrayLike
from torchfantom.pickles import PickledByArguments
from torchfantom.rules.contract import Rule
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


Constraints: TypeAlias = Constraint | Iterable[Constraint] | None


def listed(constraints: Constraints) -> list[Constraint]:
    if constraints is None:
        return []
    if isinstance(constraints, Iterable) and not isinstance(constraints, str):
        return list(constraints)
    return [constraints]


def as_rules(constraints: Constraints) -> list[Rule]:
    given = listed(constraints)
    for constraint in given:
        if not isinstance(constraint, Constraint):
            raise TypeError(
                f"constraints holds {constraint!r}, which is not a constraint. "
                "Pass Cardinality(k), GroupLimits, Knapsack, Distinct or IndependenceSystem, or a list of them."
            )
    return [constraint._rule for constraint in given]
