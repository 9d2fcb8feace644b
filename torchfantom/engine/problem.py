"""A checked problem, and the pool of items from which lanes choose."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from torchfantom.inputs.items import as_items
from torchfantom.inputs.types import Items
from torchfantom.rules.conflicts import require_completion
from torchfantom.rules.kinds import Rule
from torchfantom.rules.system import Room, System
from torchfantom.runtime.device import upload
from torchfantom.runtime.meter import Meter
from torchfantom.terms.contract import Lanes, Term
from torchfantom.terms.lanes import replay, sweep

NOTHING = np.empty(0, np.int64)


class Problem:
    """The arguments that all solvers share."""

    def __init__(
        self, term: Term, rules: Sequence[Rule], candidates: Items | None, include: Items | None, meter: Meter
    ) -> None:
        self.term, self.meter, n = term, meter, term.n
        self.system = System(rules, n, term.device)
        self.include = NOTHING if include is None else as_items(include, "include", n)
        if len(self.include) and (cause := self.system.violation(self.include)):
            raise ValueError(f"include is infeasible: {cause}. Include fewer items, or relax the constraint.")
        self.candidates = np.arange(n) if candidates is None else np.sort(as_items(candidates, "candidates", n))
        self.completion = require_completion(self.system, self.include, self.candidates)
        self.p = self.system.p(self.candidates)
        self.knapsacks = len(self.system.budgets)
        self.relative_cost = self.system.relative_cost(self.system.budgets)  # [items]

    def open(self, *, swept: bool = True) -> "Pool":
        """The pool of all candidates, once the term has built what it needs for them, such as their rows."""
        items = np.union1d(self.candidates, self.include) if len(self.include) else self.candidates
        self.term = self.term.prepare(upload(items, self.term.device), self.meter)
        return self.pool(self.include, self.candidates, swept=swept)

    def pool(self, base: np.ndarray, items: np.ndarray, *, swept: bool = True) -> "Pool":
        """The set `base`, and those of `items` that may join it. It is `include`, or else meets the minimums."""
        term, state = self.term, self.term.start(1)
        base_gains = replay(state, [base], term.device)[0] if len(base) else np.empty(0)
        self.meter.effort.replay(term.costs, len(base))
        items = items[self.system.addable(base)[items]]
        gains = sweep(term, state, items, self.meter, empty=not len(base)) if swept else np.full(len(items), np.inf)
        room = self.system.room(base)
        most = self.system.largest_set(items, room)
        reserve = self.completion if room.is_short and self.system.can_stall(items, room) else NOTHING
        return Pool(self, Path(base, base_gains), state, room, most, items, gains, self.relative_cost, reserve)


class Path:
    """Items in order of choice, with their gains in that order."""

    __slots__ = ("gains", "items", "worth")

    def __init__(self, items: np.ndarray, gains: np.ndarray) -> None:
        self.items, self.gains = items, gains
        self.worth = float(gains.sum())  # f(items) − f(∅), but for rounding

    def then(self, items: np.ndarray, gains: np.ndarray) -> "Path":
        return Path(np.concatenate([self.items, items]), np.concatenate([self.gains, gains]))


class Scoring(NamedTuple):
    """Items are ranked by gain / cost^exponent − price · cost."""

    exponent: float
    price: float


@dataclass(frozen=True)
class Pool:
    problem: Problem
    base: Path  # every lane starts from this set
    state: Lanes  # one lane, at `base`
    room: Room
    most: int  # no lane can add more items
    items: np.ndarray  # [pool]
    gains: np.ndarray  # [pool], over `base`
    relative_cost: np.ndarray  # [items], by which runs are scored and held to their thresholds
    reserve: np.ndarray  # items that complete `base`, dearest first, if lanes must take care to stay completable
    rankings: dict[Scoring, tuple[np.ndarray, np.ndarray]] = field(default_factory=dict, init=False)  # those so far

    @property
    def useful(self) -> np.ndarray:
        """Bool `[pool]`: the items that a best set may have."""
        return (self.gains > 0) | self.room.is_short

    def only(self, keep: np.ndarray) -> "Pool":
        """The pool of the items at these positions, or under this mask."""
        return replace(self, items=self.items[keep], gains=self.gains[keep])

    def added(self, path: Path) -> np.ndarray:
        """The items of a path beyond the base."""
        return path.items[len(self.base.items) :]
