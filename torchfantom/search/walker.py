"""One walk among the subsets of a core."""

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import NamedTuple, TypeAlias

import numpy as np

from torchfantom.rules.contract import Rule
from torchfantom.search.core_problem import CoreProblem

BREADTH, ALL_RIVALS = 6, 2**31  # random rivals for each newcomer: usually, and to miss no move
NONE = -1  # in place of a rival
Duals: TypeAlias = Mapping[Rule, np.ndarray]  # a price for each of a rule's rows


class Scan(NamedTuple):
    """Each item's best move: a member leaves, and another item joins, perhaps in the place of a rival."""

    scores: np.ndarray  # above 0 if the move is an improvement
    changes: np.ndarray  # of the objective
    rivals: np.ndarray

    @staticmethod
    def without_moves(count: int) -> "Scan":
        return Scan(np.full(count, -np.inf), np.zeros(count), np.full(count, NONE))


class Walker(ABC):
    """Its value is 0 at the set where it starts. A `slack` is the most that rounding may add to a move's worth."""

    core: CoreProblem
    chosen: np.ndarray  # bool [core]
    best: np.ndarray  # likewise: the feasible set of the `record`

    @property
    @abstractmethod
    def record(self) -> float:
        """The best value of a feasible set so far."""

    @abstractmethod
    def forget_record(self) -> None:
        """The record is −∞ until the walk is next at a feasible set."""

    @abstractmethod
    def set_multipliers(self, scale: float, size: int, duals: Duals, learned: Duals) -> None:
        """Of the soft rules' penalties, for sets of about `size` items that each add `scale`."""

    @abstractmethod
    def flip(self, items: np.ndarray, change: float) -> None:
        """Drop or add the items in turn, which does `change` to the objective."""

    @abstractmethod
    def scan(self, items: np.ndarray, breadth: int, slack: float, *, may_break: bool, stop: float = math.inf) -> Scan:
        """Items that are not reached before the work reaches `stop`, or time runs out, have no move."""

    @property
    def items(self) -> np.ndarray:
        """The set, by the problem's numbers."""
        return self.core.items[self.chosen]

    def descend(self, breadth: int, slack: float, stop: float) -> None:
        """Make improving moves within all rules, until none is left or the work reaches `stop`."""
        while self.has_work_left(stop) and self.step(breadth, slack, stop):
            pass

    def step(self, breadth: int, slack: float, stop: float) -> bool:
        """Make the best move within all rules, if it improves."""
        items = np.arange(len(self.chosen))
        found = self.scan(items, breadth, slack, may_break=False, stop=stop)
        return bool(found.scores.max(initial=0) > 0 and len(self.make_best(items, found)))

    def make_best(self, items: np.ndarray, found: Scan) -> np.ndarray:
        """Return the items that have moved."""
        best = found.scores.argmax()
        moved = np.array([item for item in (found.rivals[best], items[best]) if item != NONE])
        self.flip(moved, float(found.changes[best]))
        return moved

    def has_work_left(self, stop: float) -> bool:
        meter = self.core.problem.meter
        return meter.effort.spent < stop and not meter.expired
