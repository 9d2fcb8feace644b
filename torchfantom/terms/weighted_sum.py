"""A weighted sum of terms."""

import math
from collections.abc import Sequence
from functools import reduce
from operator import add
from typing import TYPE_CHECKING

import numpy as np
import torch

from torchfantom.inputs.precision import is_ordinary_weight
from torchfantom.kernels import compiled
from torchfantom.matrices.shortlists import Shortlists
from torchfantom.runtime.effort import TermCosts
from torchfantom.runtime.memory import Budget
from torchfantom.runtime.meter import Meter
from torchfantom.terms.contract import Lanes, Term, TermState
from torchfantom.terms.defaults import GrownTerm
from torchfantom.terms.driving import compiled_state

if TYPE_CHECKING or compiled.LOADED:
    from torchfantom.terms._grow import Gains, SummedGains

Parts = Sequence[tuple[float, Term]]


class WeightedSum(GrownTerm):
    """Σ weight · term, with weights of at least 0, over terms that share `n` and the device.

    The search and the bound work on its `parts`, none of which is a sum.
    """

    def __init__(
        self, terms: Parts, *, monotone: bool = False, nonnegative: bool = False, budget: Budget | None = None
    ) -> None:
        """Say `monotone` or `nonnegative` if the sum is known to be so, though its terms are not."""
        weighted = [(float(weight * inner), part) for weight, term in terms for inner, part in term.parts()]
        self.weighted = [(weight, part) for weight, part in weighted if weight] or weighted[:1]
        first = terms[0][1]
        dtype, tightest = torch.float32, first.budget
        all_monotone = all_nonnegative = True
        for weight, term in terms:
            dtype = torch.float64 if term.dtype == torch.float64 else dtype
            all_monotone &= term.monotone or not weight
            all_nonnegative &= term.nonnegative or not weight
            if (term.budget.limit or math.inf) < (tightest.limit or math.inf):
                tightest = term.budget
        super().__init__(
            first.n,
            first.device,
            dtype,
            TermCosts.total([part.costs for _, part in self.weighted]),
            monotone=monotone or all_monotone,
            nonnegative=nonnegative or all_nonnegative,
            budget=budget or tightest,
        )
        self.ceiling = 0.0
        self.is_cost = True
        for weight, part in self.weighted:
            self.dtype = self.dtype if is_ordinary_weight(weight) else torch.float64
            self.calls_user |= part.calls_user
            self.is_cost &= part.is_cost
            self.has_cost |= part.has_cost
            self.needs_item |= part.needs_item or (part.is_cost and not self.monotone)
            self.empty += weight * part.empty
            self.ceiling += weight * part.ceiling if weight else 0.0
            self.problem_bytes += part.problem_bytes

    def parts(self) -> Parts:
        return self.weighted

    def prepare(self, items: np.ndarray, meter: Meter) -> Term:
        ready = [(weight, part.prepare(items, meter)) for weight, part in self.weighted]
        if ready == self.weighted:
            return self
        return self.changed(weighted=ready, costs=TermCosts.total(part.costs for _, part in ready))

    def value(self, items: np.ndarray) -> float:
        return float(sum(weight * part.value(items) for weight, part in self.weighted))

    def caveat(self, items: np.ndarray) -> str | None:
        return next(filter(None, (part.caveat(items) for _, part in self.weighted)), None)

    def values(self, mask: torch.Tensor) -> torch.Tensor:
        return reduce(add, (weight * part.values(mask) for weight, part in self.weighted))

    def shortlisted(self, lists: Shortlists) -> Term | None:
        parts = []
        for weight, part in self.weighted:
            if (listed := part.shortlisted(lists)) is None:
                return None
            parts.append((weight, listed))
        return WeightedSum(parts, monotone=self.monotone, nonnegative=self.nonnegative, budget=self.budget)

    def start(self, lanes: Lanes) -> TermState:
        return SummedState([(weight, part.start(lanes)) for weight, part in self.weighted])

    def start_compiled(self, lanes: Lanes) -> "Gains":
        weights, parts = zip(*self.weighted, strict=True)
        return SummedGains(weights, [compiled_state(part, lanes) for part in parts])

    def lane_bytes(self, size: int) -> int:
        return sum(part.lane_bytes(size) for _, part in self.weighted)

    def singletons(self, items: np.ndarray) -> np.ndarray:
        gains = ((weight, part.singletons(items)) for weight, part in self.weighted)
        return reduce(add, (own if weight == 1 else weight * own for weight, own in gains))

    def losses(self, chosen: np.ndarray) -> np.ndarray:
        return reduce(add, (weight * part.losses(chosen) for weight, part in self.weighted))

    def least_losses(self, problems: np.ndarray, sets: np.ndarray) -> np.ndarray:
        return reduce(add, (weight * part.least_losses(problems, sets) for weight, part in self.weighted))

    def is_integral(self, items: np.ndarray) -> bool:
        return all(weight.is_integer() and part.is_integral(items) for weight, part in self.weighted)

    def least_gains(self, items: np.ndarray) -> np.ndarray:
        return reduce(add, (weight * part.least_gains(items) for weight, part in self.weighted))


class SummedState(TermState):
    def __init__(self, parts: Sequence[tuple[float, TermState]]) -> None:
        super().__init__()
        self.parts = parts

    def gains(self, lanes: torch.Tensor, items: torch.Tensor) -> torch.Tensor:
        return reduce(add, (_weighed(weight, part.gains(lanes, items)) for weight, part in self.parts))

    def add(self, lanes: torch.Tensor, items: torch.Tensor, took: torch.Tensor) -> None:
        for _, part in self.parts:
            part.add(lanes, items, took)

    def copy(self, children: torch.Tensor, parents: torch.Tensor) -> None:
        for _, part in self.parts:
            part.copy(children, parents)


def _weighed(weight: float, gains: torch.Tensor) -> torch.Tensor:
    if weight == 1:
        return gains
    return weight * (gains if is_ordinary_weight(abs(weight)) else gains.double())
