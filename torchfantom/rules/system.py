"""All of a problem's rules together."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp
import torch

from torchfantom.rules.apart import Apart
from torchfantom.rules.kinds import UNLIMITED, Funds, Oracle, Quotas, Rule, Size
from torchfantom.runtime.device import upload

_SUM_ROUNDING = 1e-9  # of a budget: more than the order of summing its costs can change
_NO_FUNDS, _NO_SLOTS, _NO_GROUPS = np.empty(0), np.empty(0, np.int32), np.empty(0, np.int64)


class Room(NamedTuple):
    """What is left of the linear limits and of the minimums."""

    slots: np.ndarray  # [groups] int32
    funds: np.ndarray  # [knapsacks], tolerance included
    size: int
    needs: np.ndarray  # [groups] int32: how many more items each must have
    least: int  # and the set as a whole

    @property
    def is_short(self) -> bool:
        return self.least > 0 or (len(self.needs) > 0 and bool(self.needs.any()))


class System:
    """The rules, and those that are linear gathered into arrays on the host."""

    def __init__(self, rules: Sequence[Rule], n: int, device: torch.device) -> None:
        self.rules, self.n, self.device = rules, n, device
        self.families: list[Quotas] = []
        self.oracles: list[Oracle] = []
        self.aparts: list[Apart] = []
        self.cardinality: int | None = None
        self.least = 0
        knapsacks: list[Funds] = []
        kinds: dict[type, list[Any]] = {
            Quotas: self.families,
            Oracle: self.oracles,
            Apart: self.aparts,
            Funds: knapsacks,
        }
        for rule in rules:
            if rule.n not in (None, n):
                raise ValueError(
                    f"{rule.argument} has length {rule.n}, but the objective has {n} items. "
                    "Pass one entry for each item."
                )
            if isinstance(rule, Size):
                self.cardinality = rule.most if self.cardinality is None else min(self.cardinality, rule.most)
                self.least = max(self.least, rule.least)
            else:
                kinds[type(rule)].append(rule)
        self.costs = np.empty((n, len(knapsacks)))
        self.budgets = self.tolerances = self.capacities = _NO_FUNDS  # [knapsacks]
        if knapsacks:
            np.stack([knapsack.costs for knapsack in knapsacks], 1, out=self.costs)
            self.budgets = np.array([knapsack.budget for knapsack in knapsacks])
            self.tolerances = np.array([knapsack.tolerance for knapsack in knapsacks])
            self.capacities = self.capacities_of(self.budgets)
        self.limits = self.minimums = _NO_SLOTS  # [groups]
        # An item's limited groups are groups[starts[item]:starts[item + 1]].
        self.starts, self.groups = np.zeros(n + 1, np.int64), _NO_GROUPS
        if self.families:
            self.limits = np.concatenate([family.limits for family in self.families])
            self.minimums = np.concatenate([family.minimums for family in self.families])
            members = [family.member for family in self.families]
            member = members[0] if len(members) == 1 else sp.hstack(members, format="csr")
            self.starts, self.groups = member.indptr.astype(np.int64), member.indices.astype(np.int64)
        self.is_linear = not (self.oracles or self.aparts)
        self.has_minimums = bool(self.least or (self.families and self.minimums.any()))
        linear_masks = bool(self.families) + bool(knapsacks) + self.has_minimums
        self.masked_rules = linear_masks + len(self.oracles) + len(self.aparts)  # how many masks the sweep keeps

    @cached_property
    def is_partition(self) -> bool:
        """Whether no item is in two groups."""
        return bool(np.diff(self.starts).max(initial=0) <= 1)

    @property
    def is_simple(self) -> bool:
        """Whether taking the cheapest items first meets the minimums wherever anything does."""
        return self.is_linear and self.is_partition and len(self.budgets) <= 1

    def groups_of(self, item: int) -> np.ndarray:
        return self.groups[self.starts[item] : self.starts[item + 1]]

    def member(self, items: np.ndarray) -> sp.csr_array:
        """`[items, groups]` of 1."""
        lengths = self.starts[items + 1] - self.starts[items]
        starts = np.concatenate([[0], lengths.cumsum()])
        entries = np.arange(starts[-1]) + np.repeat(self.starts[items] - starts[:-1], lengths)
        parts = np.ones(len(entries)), self.groups[entries], starts
        return sp.csr_array(parts, shape=(len(items), len(self.limits)))

    def p(self, candidates: np.ndarray) -> int:
        """Cardinality adds nothing, since a truncated p-system is a p-system. That of `aparts` is not known."""
        return int(self.p_of_each(candidates, True)) if self.families or self.oracles else 1

    def p_of_each(self, items: np.ndarray, allowed: np.ndarray | bool) -> np.ndarray:
        """For the candidates of several problems, along the last axis."""
        overlaps = np.zeros(np.shape(allowed)[:-1], int)
        for family in self.families:
            overlaps += (family.memberships[items] * allowed).max(-1, initial=0)
        return np.maximum(overlaps + sum(oracle.p for oracle in self.oracles), 1)

    def violation(self, items: np.ndarray) -> str | None:
        causes = (rule.violation(items, self.n, self.device) for rule in self.rules)
        return next(filter(None, causes), None)

    def is_short(self, items: np.ndarray) -> bool:
        """Whether the set misses a minimum."""
        return self.has_minimums and self.room(items).is_short

    def affords(self, items: np.ndarray) -> bool:
        return bool((self.costs[items].sum(0) <= self.capacities).all())

    def mask(self, parts: Sequence[np.ndarray]) -> np.ndarray:
        """Bool `[1, items]`: the set of all these items."""
        chosen = np.zeros((1, self.n), bool)
        chosen[0, np.concatenate(parts)] = True
        return chosen

    def addable(self, base: np.ndarray) -> np.ndarray:
        """Bool `[items]`: those that may join the set `base`."""
        allowed = np.full(self.n, self.cardinality is None or len(base) < self.cardinality)
        allowed[base] = False
        for rule in self.rules:
            if not isinstance(rule, Size):
                allowed &= rule.allows(upload(self.mask([base]), self.device))[0].numpy(force=True)
        return allowed

    def oracles_allow(self, chosen: np.ndarray) -> np.ndarray:
        """Bool `[sets, items]`, for a mask of that shape. This is a host synchronisation."""
        mask, allowed = upload(chosen, self.device), np.ones_like(chosen)
        for oracle in self.oracles:
            allowed &= oracle.allows(mask).numpy(force=True)
        return allowed

    def refuses(self, chosen: np.ndarray, newest: np.ndarray, items: np.ndarray) -> np.ndarray:
        """Bool `[items]`: those that the rules which are not linear keep out of a set since its `newest` joined."""
        refused = np.zeros(len(items), bool)
        for rule in self.aparts:
            refused |= rule.excludes(newest, items)
        return refused | ~self.oracles_allow(self.mask([chosen]))[0, items] if self.oracles else refused

    def room(self, base: np.ndarray) -> Room:
        slots, needs = self.limits, self.minimums
        if len(base) and len(slots):
            counts = np.bincount(self.member(base).indices, minlength=len(slots)).astype(np.int32)
            slots, needs = slots - counts, np.maximum(needs - counts, 0)
        most = self.n if self.cardinality is None else min(self.cardinality, self.n)
        funds = self.capacities - self.costs[base].sum(0) if len(base) else self.capacities
        return Room(slots, funds, most - len(base), needs, max(self.least - len(base), 0))

    def largest_set(self, items: np.ndarray, room: Room) -> int:
        """A number that no feasible set of these items exceeds."""
        most, offset = min(room.size, len(items)), 0
        for family in self.families:
            free = int((family.memberships[items] == 0).sum())
            slots = room.slots[offset : offset + len(family.limits)][family.capped]
            most = min(most, free + int(slots.sum(dtype=np.int64)))
            offset += len(family.limits)
        for knapsack, funds in enumerate(room.funds.tolist()):
            cheapest_first = np.sort(self.costs[items, knapsack]).cumsum()
            most = min(most, int(np.searchsorted(cheapest_first, funds * (1 + _SUM_ROUNDING), "right")))
        return most

    def can_stall(self, items: np.ndarray, room: Room) -> bool:
        """Whether choosing some of these items within the linear limits could put the minimums out of reach."""
        if len(self.budgets) or not self.is_partition:
            return True
        return bool(room.needs.any()) and room.size < self.largest_set(items, room._replace(size=len(items)))

    def seats(self, candidates: np.ndarray) -> int | None:
        """How many candidates the group limits allow, if there is one family and each candidate is in one group."""
        if len(self.families) != 1 or (self.families[0].memberships[candidates] != 1).any():
            return None
        (family,) = self.families
        return int(np.minimum(family.counts(candidates), family.limits)[family.capped].sum())

    def groups_admit(self, chosen: np.ndarray, candidates: np.ndarray) -> bool:
        """Whether a candidate outside the set is in a limited group, and in none that is full."""
        member = self.member(np.setdiff1d(candidates, chosen))
        in_full = member @ (self.room(chosen).slots <= 0).astype(float)
        in_limited = member @ (self.limits < UNLIMITED).astype(float)
        return bool(((in_limited > 0) & (in_full == 0)).any())

    def capacities_of(self, budgets: np.ndarray) -> np.ndarray:
        """Budgets `[..., knapsacks]`, with their tolerances."""
        return budgets * (1 + self.tolerances)


def relative_cost(costs: np.ndarray, budgets: np.ndarray) -> np.ndarray:
    """The paper's c_j: the sum of cost / budget over the last axis. Only free items fit an empty budget."""
    return (costs / np.where(budgets > 0, budgets, np.inf)).sum(-1)
