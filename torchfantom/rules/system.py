"""All of a problem's rules together."""

from collections.abc import Sequence
from functools import cached_property
from typing import TypeVar

import numpy as np
import torch

from torchfantom.rules.budgets.rule import Budgets
from torchfantom.rules.contract import Rule, Start
from torchfantom.rules.counts.rule import Counts
from torchfantom.rules.driving import host_tracker
from torchfantom.rules.minimums.rule import Minimums
from torchfantom.rules.size import Size

Kind = TypeVar("Kind", bound=Rule)


class System:
    def __init__(self, given: Sequence[Rule], n: int, device: torch.device, least: int = 0) -> None:
        self.given = given  # one for each constraint
        self.n = n
        self.device = device
        self.cardinality: int | None = None
        self.least = least
        kinds: dict[type[Rule], list[Rule]] = {}
        for rule in given:
            if rule.n not in (None, n):
                raise ValueError(
                    f"{rule.argument} has length {rule.n}, but the objective has {n} items. "
                    "Pass one entry for each item."
                )
            if isinstance(rule, Size):
                self.cardinality = rule.most if self.cardinality is None else min(self.cardinality, rule.most)
                self.least = max(self.least, rule.least)
            else:
                kinds.setdefault(type(rule), []).append(rule)
        # What the solvers track: the limits other than the size, and then the minimums.
        self.limits = [joined for kind, rules in kinds.items() for joined in kind.joined(rules, n, device)]
        self.knapsacks = self.budgets.count if Budgets in kinds else 0
        self.minimums = None
        if self.least or (Counts in kinds and self.counts.minimums.any()):
            self.minimums = Minimums(self.least, self.counts, self.budgets, others_are_linear=self.is_linear)
        self.rules = [*self.limits, self.minimums] if self.minimums else self.limits

    @cached_property
    def counts(self) -> Counts:
        return next(iter(of_kind(Counts, self.limits)), None) or Counts.none(self.n)

    @cached_property
    def budgets(self) -> Budgets:
        return next(iter(of_kind(Budgets, self.limits)), None) or Budgets.none(self.n)

    @property
    def is_linear(self) -> bool:
        return all(rule.is_linear for rule in self.limits)

    @property
    def is_simple(self) -> bool:
        """Whether taking the cheapest items first meets the minimums wherever anything does."""
        return self.is_linear and self.knapsacks <= 1 and (self.minimums is None or self.minimums.is_partition)

    def only(self, items: np.ndarray) -> list[Rule]:
        """The rules of a problem that has only these items."""
        return [rule.only(items, self.n) for rule in self.given]

    def lowered(self, candidates: np.ndarray, include: np.ndarray) -> "System":
        """Each minimum that is not strict falls to the number of these items that count towards it."""
        if all(rule.is_strict for rule in self.given):
            return self
        items = np.concatenate([include, self.outside(include, candidates)])
        return System([rule if rule.is_strict else rule.lowered(items) for rule in self.given], self.n, self.device)

    def with_budgets(self, budgets: np.ndarray) -> "System":
        """With other `budgets`, `[knapsacks]` or `[problems, knapsacks]`."""
        columns = iter(budgets.T[..., None])
        rules = [rule.with_budgets(next(columns)) if isinstance(rule, Budgets) else rule for rule in self.given]
        return System(rules, self.n, self.device)

    def p(self, items: np.ndarray, is_candidate: np.ndarray | bool = True) -> np.ndarray:
        """For the candidates along the last axis. The size adds nothing, since a truncated p-system is a p-system."""
        return np.maximum(sum(rule.p(items, is_candidate) for rule in self.given), 1)

    def relative_costs(self, items: np.ndarray, paid: np.ndarray | None = None) -> np.ndarray:
        if self.knapsacks:
            return self.budgets.relative_costs(items, paid)
        return np.zeros(items[:1].shape if items.ndim > 1 else items.shape)

    def violation(self, items: np.ndarray) -> str | None:
        """Which limit this set exceeds, or `None`."""
        return next(filter(None, (rule.violation(items) for rule in [*of_kind(Size, self.given), *self.limits])), None)

    def is_short(self, items: np.ndarray) -> bool:
        """Whether the set misses a minimum."""
        return bool(self.minimums and self.minimums.violation(items))

    def are_short(self, base: np.ndarray, items: np.ndarray) -> np.ndarray:
        """Bool `[items]`: whether the base with each one of them misses a minimum."""
        needs = self.counts.needs(base)
        return (len(base) + 1 < self.least) | (self.counts.membership.matrix(items) @ (needs > 0) < needs.sum())

    def needs_reserve(self, base: np.ndarray) -> bool:
        return bool(self.minimums and self.minimums.needs_reserve and self.is_short(base))

    def room(self, base: np.ndarray) -> int:
        """How many more items the size allows."""
        return max(min(self.n if self.cardinality is None else self.cardinality, self.n) - len(base), 0)

    def largest_set(self, base: np.ndarray, items: np.ndarray, *, breaks_soft_rules: bool = False) -> int:
        """No more than so many of the items can join the base."""
        most = len(items)
        for rule in self.given:
            most = most if breaks_soft_rules and rule.is_soft else rule.largest_set(base, items, most)
        return most

    def addable(self, base: np.ndarray, items: np.ndarray) -> np.ndarray:
        """Those of the items that the limits allow to join the set `base`."""
        items = self.outside(base, items) if self.room(base) else items[:0]
        if not (self.limits and len(items)):
            return items
        return items[host_tracker(self.limits, Start.of_one(base, items, 1)).admitted(np.arange(len(items)))]

    def can_add(self, base: np.ndarray, items: np.ndarray) -> bool:
        """Whether any is `addable`."""
        items = self.outside(base, items)
        tracker = host_tracker(self.limits, Start.of_one(base, items, 1))
        return bool(len(tracker.take(np.arange(len(items)), min(self.room(base), 1))))

    def outside(self, chosen: np.ndarray, items: np.ndarray) -> np.ndarray:
        """Those of the items that are not chosen."""
        if not len(chosen):
            return items
        is_free = np.ones(self.n, bool)
        is_free[chosen] = False
        return items[is_free[items]]


def of_kind(kind: type[Kind], rules: Sequence[Rule]) -> list[Kind]:
    return [rule for rule in rules if isinstance(rule, kind)]
