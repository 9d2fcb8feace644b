"""Any p-system, through the user's oracle."""

from collections.abc import Callable
from typing import Any

import numpy as np
import torch

from torchfantom.constraints.base import Constraint
from torchfantom.inputs.scalars import as_count
from torchfantom.runtime.threads import callers_threads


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

    def __init__(self, oracle: Callable[[torch.Tensor], Any], p: int) -> None:
        if not callable(oracle):
            raise ValueError(f"oracle is a {type(oracle).__name__}, not callable. Pass a function of a mask.")
        self._oracle, self._p = oracle, as_count(p, "p", least=1)

    def __repr__(self) -> str:
        return f"IndependenceSystem({getattr(self._oracle, '__name__', 'oracle')}, p={self._p})"

    def _allows(self, chosen: torch.Tensor) -> torch.Tensor:
        with callers_threads():
            allowed = torch.as_tensor(self._oracle(chosen.clone()), device=chosen.device)
        if allowed.dtype != torch.bool or allowed.shape != chosen.shape:
            raise ValueError(
                f"oracle returned {allowed.dtype} of shape {tuple(allowed.shape)}. "
                f"Return bools in the shape of its mask, {tuple(chosen.shape)}."
            )
        return allowed

    def _violation(self, items: np.ndarray, n: int, device: torch.device) -> str | None:
        chosen = torch.zeros(1, n, dtype=torch.bool, device=device)
        for item in items.tolist():
            if not self._allows(chosen)[0, item]:
                return f"the oracle of {self!r} refuses item {item}"
            chosen[0, item] = True
        return None
