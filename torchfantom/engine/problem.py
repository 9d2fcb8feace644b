"""A checked problem, and the pool of items from which lanes choose."""

import copy
from collections.abc import Sequence
from functools import cached_property

import numpy as np

from torchfantom.engine.runs import Scoring
from torchfantom.inputs.items import as_items
from torchfantom.inputs.types import Items
from torchfantom.rules.conflicts import require_completion
from torchfantom.rules.kinds import Rule
from torchfantom.rules.system import System, relative_cost
from torchfantom.runtime.device import upload
from torchfantom.runtime.meter import Meter
from torchfantom.terms.contract import Lanes, Term
from torchfantom.terms.lanes import gains_of, replay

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
        self.relative_cost = relative_cost(self.system.costs, self.system.budgets) if self.knapsacks else np.zeros(n)

    def open(self) -> "Pool":
        """The pool of all candidates, once the term has built what it needs for them, such as their rows."""
        items = np.union1d(self.candidates, self.include) if len(self.include) else self.candidates
        self.term = self.term.prepare(upload(items, self.term.device), self.meter)
        return Pool(self, self.include, self.candidates)


class Path:
    """Items in order of choice, with their gains in that order."""

    __slots__ = ("gains", "items", "worth")

    def __init__(self, items: np.ndarray, gains: np.ndarray) -> None:
        self.items, self.gains = items, gains
        self.worth = float(gains.sum())  # f(items) − f(∅), but for rounding

    def then(self, items: np.ndarray, gains: np.ndarray) -> "Path":
        return Path(np.concatenate([self.items, items]), np.concatenate([self.gains, gains]))


_NO_PATH = Path(NOTHING, np.empty(0))


class Pool:
    """The set `base`, from which every lane starts, and those of `items` that may join it.

    The base is the problem's `include`, or else meets the minimums.
    """

    def __init__(self, problem: Problem, base: np.ndarray, items: np.ndarray) -> None:
        self.problem, self.term, system = problem, problem.term, problem.system
        self.base = _NO_PATH
        if len(base):
            self.base = Path(base, replay(self.state, [base], self.term.device)[0])
            problem.meter.effort.replay(self.term.costs, len(base))
        is_open = not (len(base) or system.masked_rules or system.cardinality == 0)
        self.items = items if is_open else items[system.addable(base)[items]]  # [pool]
        self.room = system.room(base)
        self.most = system.largest_set(self.items, self.room)  # no lane can add more items
        self.relative_cost = problem.relative_cost  # [items], by which runs are scored and held to their thresholds
        # Items that complete the base, dearest first, if lanes must take care to stay completable.
        self.reserve = problem.completion if self.room.is_short and system.can_stall(self.items, self.room) else NOTHING
        self.rankings: dict[Scoring, tuple[np.ndarray, np.ndarray]] = {}  # those so far

    @cached_property
    def state(self) -> Lanes:
        """One lane, at the base."""
        return self.term.start(1)

    @cached_property
    def gains(self) -> np.ndarray:
        """`[pool]`, over the base."""
        return gains_of(self.term, self.state, self.items, self.problem.meter, empty=not len(self.base.items))

    @property
    def useful(self) -> np.ndarray:
        """Bool `[pool]`: the items that a best set may have."""
        return (self.gains > 0) | self.room.is_short

    def changed(self, **attributes: object) -> "Pool":
        """A copy that differs in these attributes."""
        other = copy.copy(self)
        vars(other).update(attributes, rankings={})
        return other

    def only(self, keep: np.ndarray) -> "Pool":
        """The pool of the items at these positions, or under this mask."""
        return self.changed(items=self.items[keep], gains=self.gains[keep])

    def added(self, path: Path) -> np.ndarray:
        """The items of a path beyond the base."""
        return path.items[len(self.base.items) :]
