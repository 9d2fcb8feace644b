"""A checked problem, and the pool of items from which lanes choose."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from torchfantom.constraints.system import Room, System
from torchfantom.inputs.items import as_items
from torchfantom.inputs.scalars import as_flag
from torchfantom.kernels.native import from_host
from torchfantom.objectives.base import Objective, require_objective
from torchfantom.objectives.state import State, replay
from torchfantom.runtime.device import download, upload
from torchfantom.runtime.meter import Meter

PAIR_COST = 400  # the bookkeeping for one gain, in element operations
CALL_COST = 200_000  # and for one call of the objective
_GPU_BATCH = 4096
NOTHING = np.empty(0, np.int64)
NOT_FINITE = "objective gave a NaN or infinite gain. Check its data for overflow, and its code if it is your own."


class Problem:
    """The arguments that all solvers share."""

    def __init__(
        self,
        objective: Objective,
        constraints: Any,
        candidates: Any,
        include: Any,
        progress: bool | None,
        time_limit: float | None = None,
    ) -> None:
        self.meter = Meter(None if progress is None else as_flag(progress, "progress"), time_limit)
        require_objective(objective)
        self.objective, n = objective, objective.n
        self.system = System(constraints, n, objective.device)
        self.include = NOTHING if include is None else as_items(include, "include", n)
        if len(self.include) and (cause := self.system.violation(self.include)):
            raise ValueError(f"include is infeasible: {cause}. Include fewer items, or relax the constraint.")
        self.candidates = np.arange(n) if candidates is None else np.sort(as_items(candidates, "candidates", n))
        self.p = self.system.p(self.candidates)
        self.knapsacks = len(self.system.budgets)
        self.relative_cost = self.system.relative_cost(self.system.budgets)  # [items]

    def open(self, *, swept: bool = True) -> "Pool":
        """The pool of all candidates, once the objective has built what it needs for them, such as their rows."""
        items = np.union1d(self.candidates, self.include) if len(self.include) else self.candidates
        self.objective = self.objective._prepare(upload(items, self.objective.device), self.meter)
        return self.pool(self.include, self.candidates, swept=swept)

    def gains(self, state: State, lanes: np.ndarray, items: np.ndarray) -> np.ndarray:
        """The engine's one host synchronisation: what to do next depends on these values."""
        device = self.objective.device
        return download(state._gains(from_host(lanes, device), from_host(items, device)))

    def spend(self, queries: int, term: Objective | None = None) -> None:
        """Count one call of the objective, or of one of its terms."""
        self.meter.queries += queries
        self.meter.work += CALL_COST + queries * ((term or self.objective)._cost + PAIR_COST)

    def sweep(self, state: State, items: np.ndarray, term: Objective, *, empty: bool) -> np.ndarray:
        """The gains of many items over the first lane of `term`'s `state`, which may be known to be `empty`."""
        gains = np.empty(len(items))
        for chunk in self.in_strides("gains", len(items)):
            some = items[chunk]
            known = term._singletons(upload(some, term.device)) if empty else None
            gains[chunk] = self.gains(state, np.zeros_like(some), some) if known is None else download(known)
            self.spend(len(some), term)
        if not math.isfinite(gains.sum()):
            raise ValueError(NOT_FINITE)
        return gains

    def in_strides(self, description: str, count: int) -> Iterator[slice]:
        """Chunks of `range(count)`, with a progress bar and an eye on the time limit."""
        with self.meter.bar(description, count, "items") as advance:
            for start in range(0, count, self.stride):
                self.meter.check()
                yield slice(start, start + self.stride)
                advance(min(self.stride, count - start))

    @property
    def on_gpu(self) -> bool:
        return self.objective.device.type == "cuda"

    @property
    def least_batch(self) -> int:
        """About as many gains as take the time of one more call, which on a GPU includes a synchronisation."""
        objective = self.objective
        return _GPU_BATCH if self.on_gpu else max(objective._batch, CALL_COST // (objective._cost + 8 * PAIR_COST))

    @property
    def stride(self) -> int:
        """How many gains to ask for between looks at the clock."""
        work = 2**35 if self.on_gpu else 2**30
        return max(work // (self.objective._cost + PAIR_COST), 8 * self.objective._batch)

    def pool(self, base: np.ndarray, items: np.ndarray, *, swept: bool = True) -> "Pool":
        """The feasible set `base`, and those of `items` that may join it."""
        state = self.objective.start(1)
        base_gains = replay(state, [base], self.objective.device)[0] if len(base) else np.empty(0)
        self.meter.queries += len(base)
        self.meter.work += len(base) * (CALL_COST + self.objective._cost)
        items = items[self.system.addable(base)[items]]
        gains = self.sweep(state, items, self.objective, empty=not len(base)) if swept else np.full(len(items), np.inf)
        room = self.system.room(base)
        return Pool(
            self,
            Path(base, base_gains),
            state,
            room,
            self.system.largest_set(items, room),
            items,
            gains,
            self.relative_cost,
        )


class Path(NamedTuple):
    """Items in order of choice, with their gains in that order."""

    items: np.ndarray
    gains: np.ndarray

    @property
    def worth(self) -> float:
        """f(items) − f(∅), but for rounding."""
        return float(self.gains.sum())

    def then(self, items: np.ndarray, gains: np.ndarray) -> "Path":
        return Path(np.concatenate([self.items, items]), np.concatenate([self.gains, gains]))


@dataclass(frozen=True)
class Pool:
    problem: Problem
    base: Path  # every lane starts from this set
    state: State  # one lane, at `base`
    room: Room
    most: int  # no lane can add more items
    items: np.ndarray  # [pool]
    gains: np.ndarray  # [pool], over `base`
    relative_cost: np.ndarray  # [items], by which runs are scored and held to their thresholds
    rankings: dict[Any, Any] = field(default_factory=dict, init=False)  # the pool sorted by each scoring rule so far

    def only(self, keep: np.ndarray) -> "Pool":
        """The pool of the items at these positions, or under this mask."""
        return replace(self, items=self.items[keep], gains=self.gains[keep])
