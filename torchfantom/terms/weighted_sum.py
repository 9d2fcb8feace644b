"""A weighted sum of terms."""

from collections.abc import Sequence
from functools import reduce
from operator import add
from typing import Self

import numpy as np
import torch

from torchfantom.inputs.precision import is_ordinary_weight
from torchfantom.kernels.native import Native, as_tensor, native
from torchfantom.runtime.effort import Costs
from torchfantom.runtime.meter import Meter
from torchfantom.similarity.sheets import Scope
from torchfantom.terms.contract import Lanes, Table, Term
from torchfantom.terms.defaults import GrownTerm
from torchfantom.terms.tables import Weighted

Parts = Sequence[tuple[float, Term]]


class WeightedSum(GrownTerm):
    """Σ weight · term, with weights of at least 0, over terms that share `n` and the device.

    The search and the bound work on its `parts`, none of which is a sum.
    """

    def __init__(self, terms: Parts) -> None:
        weighted = [(float(weight * inner), part) for weight, term in terms for inner, part in term.parts()]
        self.weighted = [(weight, part) for weight, part in weighted if weight] or weighted[:1]
        first, costs = terms[0][1], Costs.total([part.costs for _, part in self.weighted])
        super().__init__(first.n, first.device, torch.float32, costs, monotone=True)
        for weight, term in terms:
            self.monotone &= term.monotone or not weight
            self.nonnegative &= term.nonnegative or not weight
            if term.dtype == torch.float64:
                self.dtype = torch.float64
            if term.budget.limit is not None and (self.budget.limit is None or term.budget.limit < self.budget.limit):
                self.budget = term.budget
        self.ceiling, self.is_cost = 0.0, True
        for weight, part in self.weighted:
            self.foreign |= part.foreign
            self.is_cost &= part.is_cost
            self.empty += weight * part.empty
            self.ceiling += weight * part.ceiling if weight else 0.0
            if not is_ordinary_weight(weight):
                self.dtype = torch.float64

    def parts(self) -> Parts:
        return self.weighted

    def prepare(self, items: torch.Tensor, meter: Meter) -> Term:
        ready = [(weight, part.prepare(items, meter)) for weight, part in self.weighted]
        if ready == self.weighted:
            return self
        return self.changed(weighted=ready, costs=Costs.total(part.costs for _, part in ready))

    def value(self, items: np.ndarray) -> float:
        return float(sum(weight * part.value(items) for weight, part in self.weighted))

    def values(self, mask: torch.Tensor) -> torch.Tensor:
        return reduce(add, (weight * part.values(mask) for weight, part in self.weighted))

    def start(self, lanes: int) -> Lanes:
        if self._alone:
            return self._alone.start(lanes)
        return _Summed([(weight, part.start(lanes)) for weight, part in self.weighted])

    def tabulate(self, scope: Scope) -> Table | None:
        if self._alone:
            return self._alone.tabulate(scope)
        tables = []
        for weight, part in self.weighted:
            if (table := part.tabulate(scope)) is None:
                return None
            tables.append((weight, table))
        return Weighted(tables, self.dtype)

    def costs_alone(self, items: int) -> Costs:
        return Costs.total(part.costs_alone(items) for _, part in self.weighted)

    def singletons(self, items: torch.Tensor) -> torch.Tensor | None:
        if self._alone:
            return self._alone.singletons(items)
        total = torch.zeros(len(items), dtype=self.dtype, device=self.device)
        for weight, part in self.weighted:
            gains = part.singletons(items)
            if gains is None:
                gains = as_tensor(part.start(1).gains(native(torch.zeros_like(items)), native(items)))
            total.add_(gains, alpha=weight)
        return total

    def losses(self, chosen: np.ndarray) -> np.ndarray:
        return reduce(add, (weight * part.losses(chosen) for weight, part in self.weighted))

    def is_whole(self, items: np.ndarray) -> bool:
        return all(weight.is_integer() and part.is_whole(items) for weight, part in self.weighted)

    def least_gains(self, items: np.ndarray) -> np.ndarray:
        return reduce(add, (weight * part.least_gains(items) for weight, part in self.weighted))

    @property
    def _alone(self) -> Term | None:
        """The one term that this sum equals, if there is one."""
        (weight, part), *others = self.weighted
        return part if weight == 1 and not others else None


def _weigh(weight: float, gains: Native) -> Native:
    return weight * (gains if is_ordinary_weight(weight) else native(as_tensor(gains).double()))


class _Summed(Lanes):
    def __init__(self, parts: list[tuple[float, Lanes]]) -> None:
        self.parts = parts

    def gains(self, lanes: Native, items: Native) -> Native:
        each = ((weight, part.gains(lanes, items)) for weight, part in self.parts)
        return reduce(add, (gains if weight == 1 else _weigh(weight, gains) for weight, gains in each))

    def add(self, lanes: Native, items: Native) -> None:
        for _, part in self.parts:
            part.add(lanes, items)

    def copy(self, lanes: Native, source: Self, parents: Native) -> None:
        for (_, mine), (_, theirs) in zip(self.parts, source.parts, strict=True):
            mine.copy(lanes, theirs, parents)

    def lane_bytes(self, size: int) -> int:
        return sum(part.lane_bytes(size) for _, part in self.parts)
