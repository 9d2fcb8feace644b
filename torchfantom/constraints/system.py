"""All of a problem's constraints together."""

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp
import torch

from torchfantom.constraints.base import Constraint
from torchfantom.constraints.cardinality import Cardinality
from torchfantom.constraints.group_limits import GroupLimits
from torchfantom.constraints.independence_system import IndependenceSystem
from torchfantom.constraints.knapsack import Knapsack
from torchfantom.runtime.device import upload


class Room(NamedTuple):
    """What is left of the linear limits."""

    slots: np.ndarray  # [groups] int32
    funds: np.ndarray  # [knapsacks], tolerance included
    size: int


def as_constraints(constraints: Any) -> list[Constraint]:
    several = isinstance(constraints, Iterable) and not isinstance(constraints, str)
    listed = [] if constraints is None else list(constraints) if several else [constraints]
    for constraint in listed:
        if not isinstance(constraint, Constraint):
            raise TypeError(
                f"constraints holds {constraint!r}, which is not a constraint. "
                "Pass Cardinality(k), GroupLimits, Knapsack or IndependenceSystem, or a list of them."
            )
    return listed


class System:
    """The constraints, and those that are linear gathered into arrays on the host."""

    def __init__(self, constraints: Any, n: int, device: torch.device) -> None:
        self.constraints, self.n, self.device = as_constraints(constraints), n, device
        for constraint in self.constraints:
            if constraint._n not in (None, n):
                raise ValueError(
                    f"{constraint._argument} of {type(constraint).__name__} has length {constraint._n}, "
                    f"but the objective has {n} items. Pass one entry for each item."
                )
        self.families = [c for c in self.constraints if isinstance(c, GroupLimits)]
        self.oracles = [c for c in self.constraints if isinstance(c, IndependenceSystem)]
        self.cardinality = min((c._k for c in self.constraints if isinstance(c, Cardinality)), default=None)
        knapsacks = [c for c in self.constraints if isinstance(c, Knapsack)]
        self.costs = np.empty((n, len(knapsacks)))
        for column, knapsack in enumerate(knapsacks):
            self.costs[:, column] = knapsack._costs
        self.budgets = np.array([c._budget for c in knapsacks])
        self.capacities = np.array([c._capacity for c in knapsacks])
        self.limits = np.concatenate([np.empty(0, np.int32), *(c._limits for c in self.families)])  # [groups]
        # An item's limited groups are groups[starts[item]:starts[item + 1]].
        self.starts, self.groups = np.zeros(n + 1, np.int64), np.empty(0, np.int64)
        if self.families:
            members = [c._member for c in self.families]
            member = members[0] if len(members) == 1 else sp.hstack(members, format="csr")
            self.starts, self.groups = member.indptr.astype(np.int64), member.indices.astype(np.int64)

    def member(self, items: np.ndarray) -> sp.csr_array:
        """`[items, groups]` of 1."""
        parts = np.ones(len(self.groups)), self.groups, self.starts
        return sp.csr_array(parts, shape=(self.n, len(self.limits)))[items]

    def p(self, candidates: np.ndarray) -> int:
        """Cardinality adds nothing, since a truncated p-system is a p-system."""
        overlaps = sum(int(np.diff(c._member.indptr)[candidates].max(initial=0)) for c in self.families)
        return max(overlaps + sum(c._p for c in self.oracles), 1)

    def violation(self, items: np.ndarray) -> str | None:
        return next(filter(None, (c._violation(items, self.n, self.device) for c in self.constraints)), None)

    def addable(self, base: np.ndarray) -> np.ndarray:
        """Bool `[items]`: those that may join the set `base`."""
        chosen = np.zeros((1, self.n), bool)
        chosen[0, base] = True
        allowed = ~chosen[0] & (self.cardinality is None or len(base) < self.cardinality)
        for constraint in self.constraints:
            if not isinstance(constraint, Cardinality):
                allowed &= constraint._allows(upload(chosen, self.device))[0].numpy(force=True)
        return allowed

    def room(self, base: np.ndarray) -> Room:
        slots = self.limits
        if len(base) and len(slots):
            slots = slots - np.bincount(self.member(base).indices, minlength=len(slots)).astype(np.int32)
        most = self.n if self.cardinality is None else min(self.cardinality, self.n)
        return Room(slots, self.capacities - self.costs[base].sum(0), most - len(base))

    def largest_set(self, items: np.ndarray, room: Room) -> int:
        """A number that no feasible set of these items exceeds."""
        most, offset = min(room.size, len(items)), 0
        for family in self.families:
            free = int((np.diff(family._member.indptr)[items] == 0).sum())
            most = min(most, free + int(room.slots[offset : offset + len(family._limits)].sum(dtype=np.int64)))
            offset += len(family._limits)
        for costs, funds in zip(self.costs.T, room.funds, strict=True):
            most = min(most, int(np.searchsorted(np.sort(costs[items]).cumsum(), funds * (1 + 1e-9), "right")))
        return most

    def relative_cost(self, budgets: np.ndarray) -> np.ndarray:
        """`[items]`: the paper's c_j, the sum over knapsacks of cost / budget."""
        total = np.zeros(self.n)
        for costs, budget in zip(self.costs.T, budgets, strict=True):
            if budget > 0:  # only free items fit an empty budget
                total += costs / budget
        return total
