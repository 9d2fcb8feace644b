"""A limit on total cost."""

from typing import Any

import numpy as np
import torch

from torchfantom.constraints.base import Constraint
from torchfantom.inputs.arrays import as_dense, require_nonnegative, to_numpy
from torchfantom.inputs.scalars import as_number
from torchfantom.runtime.device import CPU, upload
from torchfantom.runtime.threads import own_threads

_TOLERANCE = 1e-9


class Knapsack(Constraint):
    """A budget: Σ_{j∈S} cost_j ≤ budget. A problem may have any number of them.

    Costs are summed in float64 with a relative tolerance of 1e-9, so three items of 0.1 fit a budget of 0.3. For costs
    in float32 or a narrower float, the tolerance is float32's epsilon.

    Args:
        costs: `[n]`, at least 0, in any unit.
        budget: at least 0, in the same unit.

    >>> Knapsack([0.1, 0.2, 0.3], budget=0.3).addable([[True, False, False]]).tolist()
    [[False, True, False]]
    """

    _argument = "costs"

    @own_threads()
    def __init__(self, costs: Any, budget: float) -> None:
        given = to_numpy(costs, "costs")
        checked = as_dense(given.astype(np.float64), "costs", ("items",), CPU)
        require_nonnegative(checked, "costs")
        self._costs, self._n = checked.numpy(), len(checked)  # [items]
        self._budget = as_number(budget, "budget")
        narrow = given.dtype.kind == "f" and given.dtype.itemsize < 8
        self._capacity = self._budget * (1 + (float(np.finfo(np.float32).eps) if narrow else _TOLERANCE))

    def __repr__(self) -> str:
        return f"Knapsack({self._n} costs, budget={self._budget:g})"

    def _allows(self, chosen: torch.Tensor) -> torch.Tensor:
        costs = upload(self._costs, chosen.device)
        return costs <= self._capacity - (chosen * costs).sum(1, keepdim=True)

    def _violation(self, items: np.ndarray, n: int, device: torch.device) -> str | None:
        total = self._costs[items].sum()
        return (
            f"it costs {total:.10g}, over the Knapsack budget of {self._budget:.10g}"
            if total > self._capacity
            else None
        )
