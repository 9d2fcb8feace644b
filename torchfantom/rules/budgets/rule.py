"""Knapsacks: an item may join if each of its costs fits what is left of that budget."""

from collections.abc import Sequence
from functools import partial
from typing import TYPE_CHECKING

import numpy as np
import scipy.sparse as sp
import torch

from torchfantom.kernels import compiled
from torchfantom.kernels.cores import Core
from torchfantom.rules.contract import LinearRows, NewRuleMoves, Rule, Start, Tracker, at_places
from torchfantom.runtime.device import upload
from torchfantom.runtime.meter import Meter

if TYPE_CHECKING or compiled.LOADED:
    from torchfantom.rules.budgets._kernels import BudgetMoves, BudgetTracker

_SUM_ROUNDING = 1e-9  # of a budget: more than the order of summing its costs can change
_ROW_ROUNDING = 1e-11  # more than dividing the costs by a budget can
_UNAFFORDABLE = 2.0  # a cost, as a share of what is left, that stands for any which cannot fit
_TINY = np.finfo(float).tiny


class Budgets(Rule):
    argument = "costs of Knapsack"
    is_soft = True

    def __init__(self, costs: np.ndarray, budgets: np.ndarray, tolerances: np.ndarray) -> None:
        self.costs = costs  # [items, knapsacks]
        self.budgets = budgets  # [knapsacks], or in a batch perhaps [problems, knapsacks]
        self.tolerances = tolerances  # [knapsacks], relative
        self.capacities = budgets * (1 + tolerances)
        self.n, self.count = costs.shape
        self.name = f"Knapsack({self.n} costs, budget={budgets.item():g})" if budgets.size == 1 else "Knapsack"

    @staticmethod
    def one(costs: np.ndarray, budget: float, tolerance: float) -> "Budgets":
        return Budgets(np.ascontiguousarray(costs)[:, None], np.array([budget]), np.array([tolerance]))

    @staticmethod
    def none(n: int) -> "Budgets":
        return Budgets(np.empty((n, 0)), np.empty(0), np.empty(0))

    @classmethod
    def joined(cls, rules: Sequence["Budgets"], n: int, device: torch.device) -> Sequence[Rule]:
        if len(rules) == 1:
            return rules
        parts = zip(*((rule.costs, rule.budgets, rule.tolerances) for rule in rules), strict=True)
        return [Budgets(*(np.concatenate(part, -1) for part in parts))]

    def with_budgets(self, budgets: np.ndarray) -> "Budgets":
        return Budgets(self.costs, budgets, self.tolerances)

    def left(self, base: np.ndarray) -> np.ndarray:
        """What the base leaves of each budget, with its tolerance."""
        return self.capacities - self.costs[base].sum(0) if len(base) else self.capacities

    def relative_costs(self, items: np.ndarray, paid: np.ndarray | None = None) -> np.ndarray:
        """The paper's c_j: the sum of cost / budget, once the `paid` items are. Only free items fit an empty budget."""
        budgets = self.budgets if paid is None else self.budgets - self.costs[paid].sum(0)
        return (self.costs[items] / np.where(budgets > 0, budgets, np.inf)[..., None, :]).sum(-1)

    def violation(self, items: np.ndarray) -> str | None:
        totals = self.costs[items].sum(0)
        for knapsack in np.flatnonzero(totals > self.capacities)[:1]:
            return f"it costs {totals[knapsack]:.10g}, over the Knapsack budget of {self.budgets[knapsack]:.10g}"
        return None

    def only(self, items: np.ndarray, n: int) -> "Budgets":
        return Budgets(self.costs[items], self.budgets, self.tolerances)

    def largest_set(self, base: np.ndarray, items: np.ndarray, most: int) -> int:
        most_left = self.left(base).reshape(-1, self.count).max(0, initial=0)
        for costs, left in zip(self.costs[items].T, most_left.tolist(), strict=True):
            cheapest_first = np.sort(np.partition(costs, most)[:most] if most < len(costs) else costs).cumsum()
            most = min(most, int(np.searchsorted(cheapest_first, left * (1 + _SUM_ROUNDING), "right")))
        return most

    def track(self, start: Start, device: torch.device) -> Tracker:
        parts = self.costs[start.items], start.rows, self._left_in_lanes(start)
        return _Spending(*(upload(part, device) for part in parts))

    def track_compiled(self, start: Start) -> "BudgetTracker":
        return BudgetTracker(start, self.costs, self._left_in_lanes(start))

    def lane_bytes(self, pool: int) -> int:
        return self.count * (pool + self.costs.itemsize)

    def excess(self, fixed: np.ndarray, chosen: np.ndarray, items: np.ndarray, meter: Meter) -> np.ndarray:
        table = np.zeros((len(items) + 1, len(chosen) + 1))
        joining, leaving = self._shares(fixed, items), self._shares(fixed, chosen)
        for more, less in zip(joining.T, leaving.T, strict=True):
            table += np.subtract.outer(np.append(more, 0) + (less.sum() - 1), np.append(less, 0)).clip(min=0)
        meter.effort.tensors(calls=2 * self.count, entries=table.size * self.count)
        return table * max(len(chosen), 1)

    def compile_moves(self, core: Core) -> Sequence[NewRuleMoves]:
        binding = self.costs[core.items].sum(0) > self.left(core.fixed)
        if not binding.any():
            return ()
        shares = np.zeros((1 + len(core.items), binding.sum()))
        shares[1:] = self._shares(core.fixed, core.items)[:, binding]
        core.meter.effort.tensors(calls=4, entries=4 * shares.size)
        return [partial(BudgetMoves, shares, np.ascontiguousarray(shares.T), binding)]

    def linear_rows(self, base: np.ndarray, items: np.ndarray, gains: np.ndarray, most: int) -> LinearRows:
        left = np.maximum(self.left(base) * (1 + _ROW_ROUNDING), _TINY)
        return LinearRows(sp.csr_array(self.costs[items] / left), np.ones(self.count), np.zeros(self.count))

    def _shares(self, fixed: np.ndarray, items: np.ndarray) -> np.ndarray:
        """`[items, knapsacks]`: their costs, as shares of what the fixed items leave."""
        left = np.maximum(self.left(fixed), _TINY)
        return np.minimum(self.costs[items], _UNAFFORDABLE * left) / left

    def _left_in_lanes(self, start: Start) -> np.ndarray:
        left = self.left(start.base)
        return left[start.problems] if left.ndim > 1 else left[None].repeat(len(start.problems), 0)


class _Spending(Tracker):
    def __init__(self, costs: torch.Tensor, rows: torch.Tensor, left: torch.Tensor) -> None:
        super().__init__(left)
        self.costs = costs  # [problems or 1, pool, knapsacks]
        self.rows = rows  # [lanes]
        self.left = left  # [lanes, knapsacks]

    def allows(self, lanes: torch.Tensor, places: torch.Tensor | None = None) -> torch.Tensor:
        return (at_places(self.costs, self.rows[lanes], places) <= self.left[lanes, None]).all(2)

    def add(self, lanes: torch.Tensor, places: torch.Tensor, took: torch.Tensor) -> None:
        self.left[lanes] -= self.costs[self.rows[lanes], places] * took[:, None]
