"""Any p-system, through the user's oracle."""

from collections.abc import Callable
from typing import Any

import torch

from torchfantom.constraints.base import Constraint
from torchfantom.inputs.scalars import as_count
from torchfantom.inputs.types import ArrayLike
from torchfantom.rules.oracle import Oracle


class IndependenceSystem(Constraint):
    """Feasibility that you define. Every subset of a feasible set must be feasible.

    Args:
        oracle: maps a bool tensor `[B, n]`, one feasible set to a row, to bool `[B, n]`: the items that may join it.
        p: within any pool of items, no maximal feasible set is more than p times as large as another. A matroid has
            p = 1. It sets FANTOM's number of rounds and its guarantee.

    >>> apart = IndependenceSystem(lambda mask: ~(mask.roll(1, 1) | mask.roll(-1, 1)), p=2)
    >>> apart.addable([[True, False, False, False]]).tolist()
    [[False, False, True, False]]
    """

    _rule: Oracle

    def __init__(self, oracle: Callable[[torch.Tensor], ArrayLike], p: int) -> None:
        if not callable(oracle):
            raise ValueError(f"oracle is a {type(oracle).__name__}, not callable. Pass a function of a mask.")
        self._rule = Oracle(oracle, as_count(p, "p", least=1))

    def _checked_arguments(self) -> dict[str, Any]:
        return {"oracle": self._rule.function, "p": self._rule.declared_p}
