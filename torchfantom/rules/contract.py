"""One rule for each kind of constraint. Every subset of a set that is within a rule's limits is so too."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Mapping, Sequence
from itertools import islice
from typing import NamedTuple

import numpy as np
import torch

from torchfantom.inputs.labels import Groups
from torchfantom.inputs.types import ArrayLike
from torchfantom.runtime.device import upload
from torchfantom.runtime.threads import callers_threads

UNLIMITED = 2**31 - 1  # slots
_MINIMUMS_SHOWN = 5


class Rule(ABC):
    """It is never changed once built."""

    n: int | None = None  # the number of items, if the rule's data has one entry for each
    argument = ""  # the name of that data, for messages
    name: str  # of the constraint, likewise

    @abstractmethod
    def allows(self, chosen: torch.Tensor) -> torch.Tensor:
        """Bool, broadcastable to `[lanes, items]`: what may join each set. What it says of chosen items is ignored."""

    @abstractmethod
    def violation(self, items: np.ndarray, n: int, device: torch.device) -> str | None:
        """Which limit this set exceeds, or `None`."""

    @abstractmethod
    def only(self, items: np.ndarray, n: int) -> "Rule":
        """The same for a problem that has only these of the `n` items."""


class Size(Rule):
    def __init__(self, most: int, least: int = 0) -> None:
        self.most, self.least = most, least
        self.name = f"Cardinality({most}, at_least={least})" if least else f"Cardinality({most})"

    def allows(self, chosen: torch.Tensor) -> torch.Tensor:
        return chosen.sum(1, keepdim=True) < min(self.most, chosen.shape[1])

    def violation(self, items: np.ndarray, n: int, device: torch.device) -> str | None:
        return f"its {len(items)} items exceed Cardinality({self.most})" if len(items) > self.most else None

    def only(self, items: np.ndarray, n: int) -> Rule:
        return self


class PerGroup(NamedTuple):
    """A number for each group. `None` stands for no limit, or no minimum."""

    named: Mapping[Hashable, int | None]
    default: int | None

    def of(self, labels: Sequence[Hashable], none: int) -> np.ndarray:
        numbers = (self.named.get(label, self.default) for label in labels)
        return np.array([none if number is None else min(number, UNLIMITED) for number in numbers], np.int32)

    def __str__(self) -> str:
        pairs = [f"{label!r}: {number}" for label, number in islice(self.named.items(), _MINIMUMS_SHOWN)]
        more = ", ..." * (len(self.named) > _MINIMUMS_SHOWN)
        return "{" + ", ".join(pairs) + more + "}" if self.named else str(self.default)


NO_MINIMUM = PerGroup({}, None)


class Quotas(Rule):
    argument = "groups of GroupLimits"

    def __init__(self, groups: Groups, limit: PerGroup, at_least: PerGroup = NO_MINIMUM) -> None:
        self.groups, self.limit, self.at_least = groups, limit, at_least
        limits, minimums = limit.of(groups.labels, UNLIMITED), at_least.of(groups.labels, 0)
        kept = np.flatnonzero((limits < UNLIMITED) | (minimums > 0))  # the groups that matter
        self.labels = [groups.labels[group] for group in kept]
        self.limits, self.minimums = limits[kept], minimums[kept]  # [kept]
        self.member = groups.member if len(kept) == len(limits) else groups.member[:, kept]  # [items, kept]
        self.n = self.member.shape[0]
        self.capped = self.limits < UNLIMITED
        capping = self.member if self.capped.all() else self.member[:, self.capped]
        self.memberships = np.diff(capping.indptr)  # [items]: how many groups with a limit each is in
        wishes = f", at_least={at_least}" if minimums.any() else ""
        self.name = f"GroupLimits({self.n} items, {self.capped.sum()} limited groups{wishes})"

    def counts(self, items: np.ndarray) -> np.ndarray:
        """`[kept]`: how many of the items each group has."""
        return np.bincount(self.member[items].indices, minlength=len(self.limits))

    def allows(self, chosen: torch.Tensor) -> torch.Tensor:
        entries = (upload(axis.astype(np.int64), chosen.device) for axis in self.member.tocoo().coords)
        item, group = (axis.expand(len(chosen), -1) for axis in entries)  # [lanes, memberships]
        limits = upload(self.limits, chosen.device)
        counts = limits.new_zeros(len(chosen), len(limits)).scatter_add_(1, group, chosen.gather(1, item).int())
        full = (counts >= limits).int()
        return full.new_zeros(chosen.shape).scatter_add_(1, item, full.gather(1, group)) == 0

    def violation(self, items: np.ndarray, n: int, device: torch.device) -> str | None:
        counts = self.counts(items)
        for group in np.flatnonzero(counts > self.limits)[:1]:
            label = self.labels[group]
            return f"it has {counts[group]} items of the group {label!r}, whose limit is {self.limits[group]}"
        return None

    def only(self, items: np.ndarray, n: int) -> Rule:
        member = self.member[items]
        kept = np.union1d(member.indices, np.flatnonzero(self.minimums))
        return Quotas(Groups(member[:, kept], [self.labels[group] for group in kept]), self.limit, self.at_least)


class Funds(Rule):
    argument = "costs of Knapsack"

    def __init__(self, costs: np.ndarray, budget: float, tolerance: float) -> None:
        self.costs, self.n = costs, len(costs)  # [items]
        self.budget, self.tolerance = budget, tolerance
        self.capacity = budget * (1 + tolerance)
        self.name = f"Knapsack({self.n} costs, budget={budget:g})"

    def allows(self, chosen: torch.Tensor) -> torch.Tensor:
        costs = upload(self.costs, chosen.device)
        return costs <= self.capacity - (chosen * costs).sum(1, keepdim=True)

    def violation(self, items: np.ndarray, n: int, device: torch.device) -> str | None:
        total = self.costs[items].sum()
        if total <= self.capacity:
            return None
        return f"it costs {total:.10g}, over the Knapsack budget of {self.budget:.10g}"

    def only(self, items: np.ndarray, n: int) -> Rule:
        return Funds(self.costs[items], self.budget, self.tolerance)

    def with_budget(self, budget: float) -> "Funds":
        return Funds(self.costs, budget, self.tolerance)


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

    def only(self, items: np.ndarray, n: int) -> Rule:
        def oracle(chosen: torch.Tensor) -> torch.Tensor:
            columns, whole = upload(items, chosen.device), chosen.new_zeros(len(chosen), n)
            return self.allows(whole.index_copy_(1, columns, chosen))[:, columns]

        return Oracle(oracle, self.p)
