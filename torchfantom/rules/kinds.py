"""One rule for each kind of constraint. Every subset of a set that a rule allows is allowed too."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Mapping

import numpy as np
import torch

from torchfantom.inputs.labels import Groups
from torchfantom.inputs.types import ArrayLike
from torchfantom.runtime.device import upload
from torchfantom.runtime.threads import callers_threads

_MOST_SLOTS = 2**31 - 1


class Rule(ABC):
    """It is never changed once built."""

    n: int | None = None  # the number of items, if the rule's data has one entry for each
    argument = ""  # the name of that data, for messages

    @abstractmethod
    def allows(self, chosen: torch.Tensor) -> torch.Tensor:
        """Bool, broadcastable to `[lanes, items]`: what may join each set. What it says of chosen items is ignored."""

    @abstractmethod
    def violation(self, items: np.ndarray, n: int, device: torch.device) -> str | None:
        """Why this set is infeasible, or `None`."""


class Size(Rule):
    def __init__(self, most: int) -> None:
        self.most = most

    def allows(self, chosen: torch.Tensor) -> torch.Tensor:
        return chosen.sum(1, keepdim=True) < min(self.most, chosen.shape[1])

    def violation(self, items: np.ndarray, n: int, device: torch.device) -> str | None:
        return f"its {len(items)} items exceed Cardinality({self.most})" if len(items) > self.most else None


class Quotas(Rule):
    argument = "groups of GroupLimits"

    def __init__(self, groups: Groups, named: Mapping[Hashable, int | None], default: int | None) -> None:
        self.groups, self.named, self.default = groups, named, default
        limits = [self.limit_of(label) for label in groups.labels]
        self.limited = [group for group, most in enumerate(limits) if most is not None]
        self.limits = np.array([min(most, _MOST_SLOTS) for most in limits if most is not None], np.int32)  # [limited]
        all_limited = len(self.limited) == len(limits)
        self.member = groups.member if all_limited else groups.member[:, self.limited]  # [items, limited]
        self.n = self.member.shape[0]

    def limit_of(self, label: Hashable) -> int | None:
        return self.named.get(label, self.default)

    def memberships(self, items: np.ndarray) -> np.ndarray:
        """How many limited groups each of the items is in."""
        return np.diff(self.member.indptr)[items]

    def allows(self, chosen: torch.Tensor) -> torch.Tensor:
        entries = (upload(axis.astype(np.int64), chosen.device) for axis in self.member.tocoo().coords)
        item, group = (axis.expand(len(chosen), -1) for axis in entries)  # [lanes, memberships]
        limits = upload(self.limits, chosen.device)
        counts = limits.new_zeros(len(chosen), len(limits)).scatter_add_(1, group, chosen.gather(1, item).int())
        full = (counts >= limits).int()
        return full.new_zeros(chosen.shape).scatter_add_(1, item, full.gather(1, group)) == 0

    def violation(self, items: np.ndarray, n: int, device: torch.device) -> str | None:
        counts = np.bincount(self.member[items].indices, minlength=len(self.limits))
        for group in np.flatnonzero(counts > self.limits)[:1]:
            label = self.groups.labels[self.limited[group]]
            return f"it has {counts[group]} items of the group {label!r}, whose limit is {self.limits[group]}"
        return None


class Funds(Rule):
    argument = "costs of Knapsack"

    def __init__(self, costs: np.ndarray, budget: float, capacity: float) -> None:
        self.costs, self.n = costs, len(costs)  # [items]
        self.budget = budget
        self.capacity = capacity  # the budget with its tolerance

    def allows(self, chosen: torch.Tensor) -> torch.Tensor:
        costs = upload(self.costs, chosen.device)
        return costs <= self.capacity - (chosen * costs).sum(1, keepdim=True)

    def violation(self, items: np.ndarray, n: int, device: torch.device) -> str | None:
        total = self.costs[items].sum()
        if total <= self.capacity:
            return None
        return f"it costs {total:.10g}, over the Knapsack budget of {self.budget:.10g}"


class Oracle(Rule):
    def __init__(self, function: Callable[[torch.Tensor], ArrayLike], p: int) -> None:
        self.function, self.p = function, p
        self.name = f"IndependenceSystem({getattr(function, '__name__', 'oracle')}, p={p})"

    def allows(self, chosen: torch.Tensor) -> torch.Tensor:
        with callers_threads():
            allowed = torch.as_tensor(self.function(chosen.clone()), device=chosen.device)
        if allowed.dtype != torch.bool or allowed.shape != chosen.shape:
            raise ValueError(
                f"oracle returned {allowed.dtype} of shape {tuple(allowed.shape)}. "
                f"Return bools in the shape of its mask, {tuple(chosen.shape)}."
            )
        return allowed

    def violation(self, items: np.ndarray, n: int, device: torch.device) -> str | None:
        chosen = torch.zeros(1, n, dtype=torch.bool, device=device)
        for item in items.tolist():
            if not self.allows(chosen)[0, item]:
                return f"the oracle of {self.name} refuses item {item}"
            chosen[0, item] = True
        return None
