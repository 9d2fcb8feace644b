"""A limit on total cost."""

from typing import Any

import numpy as np

from torchfantom.constraints.base import Constraint
from torchfantom.inputs.arrays import as_dense, require_nonnegative, to_numpy
from torchfantom.inputs.scalars import as_number
from torchfantom.inputs.types import ArrayLike
from torchfantom.rules.budgets.rule import Budgets
from torchfantom.runtime.device import CPU
from torchfantom.runtime.threads import own_threads

_TOLERANCE = 1e-9
_NARROW_TOLERANCE = float(np.finfo(np.float32).eps)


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

    _rule: Budgets

    @own_threads
    def __init__(self, costs: ArrayLike, budget: float) -> None:
        given = to_numpy(costs, "costs")
        checked = as_dense(given.astype(np.float64), "costs", ("items",), CPU)
        require_nonnegative(checked, "costs")
        budget = as_number(budget, "budget")
        narrow = given.dtype.kind == "f" and given.dtype.itemsize < np.dtype(np.float64).itemsize
        self._rule = Budgets.one(checked.numpy(), budget, _NARROW_TOLERANCE if narrow else _TOLERANCE)

    def _checked_arguments(self) -> dict[str, Any]:
        rule = self._rule
        costs = rule.costs[:, 0].astype(np.float32 if rule.tolerances.item() == _NARROW_TOLERANCE else np.float64)
        return {"costs": costs, "budget": rule.budgets.item()}
