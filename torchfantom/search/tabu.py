"""A walk without compiled code: all exchanges are priced at once after each move, and tabu search makes the best."""

import math
from typing import NamedTuple

import numpy as np

from torchfantom.runtime.device import download
from torchfantom.search.core_problem import CoreProblem
from torchfantom.search.walker import ALL_RIVALS, NONE, Duals, Scan, Walker

_TENURE = (1, 6)  # the least and the most moves for which an item that has moved stays where it is
_PATIENCE = 12  # moves without a record
_RISE, _FALL = 1.3, 1.12  # of a multiplier, after a move that leaves its rule broken or whole
_LEAST_MULTIPLIER = 3e-3  # of the first one


class Exchanges(NamedTuple):
    """Each table is `[outsiders + 1, members + 1]`. In the last row none joins, and in the last column none leaves."""

    changes: np.ndarray  # of the objective; −∞ where a hard rule would be broken
    excesses: list[np.ndarray]  # of each soft rule


class TabuWalker(Walker):
    def __init__(self, core: CoreProblem, chosen: np.ndarray) -> None:
        self.core = core
        self.soft_rules = [rule for rule in core.problem.system.rules if rule.is_soft]
        self.multipliers = np.ones(len(self.soft_rules))
        self.least_multiplier = 0.0
        self.chosen = core.mask(chosen)
        self.best = self.chosen.copy()
        self.is_tabu = np.zeros_like(self.chosen)
        self.has_searched = False
        self.value = 0.0
        self._exchanges: Exchanges | None = None  # at the present set, once they are needed
        self.forget_record()

    @property
    def record(self) -> float:
        return self._record

    def forget_record(self) -> None:
        self._record = -math.inf
        self._arrive()

    def set_multipliers(self, scale: float, size: int, duals: Duals, learned: Duals) -> None:
        self.multipliers[:] = scale
        self.least_multiplier = _LEAST_MULTIPLIER * scale

    def flip(self, items: np.ndarray, change: float) -> None:
        self.chosen[items] ^= True
        self.value += change
        self._exchanges = None
        self._arrive()

    def scan(self, items: np.ndarray, breadth: int, slack: float, *, may_break: bool, stop: float = math.inf) -> Scan:
        """It looks at every rival, whatever the `breadth`."""
        changes, excesses = self._exchanges = self._exchanges or self._price()
        merits = changes.copy()
        for multiplier, excess in zip(self.multipliers, excesses, strict=True):
            merits -= multiplier * (excess - excess[-1, -1]) if may_break else np.where(excess > 0, np.inf, 0)
        members, outsiders = np.flatnonzero(self.chosen), np.flatnonzero(~self.chosen)
        merits[:, :-1][:, self.is_tabu[members]] = -np.inf
        best = np.arange(len(outsiders)), len(members) - merits[:-1, ::-1].argmax(1)  # among equals, an addition
        found = Scan.without_moves(len(self.chosen))
        found.scores[outsiders] = merits[best] - slack
        found.changes[outsiders] = changes[best]
        found.rivals[outsiders] = np.append(members, NONE)[best[1]]
        found.scores[members] = merits[-1, :-1] + slack / 2  # a member that adds nothing leaves
        found.changes[members] = changes[-1, :-1]
        return Scan(*(column[items] for column in found))

    def search(self, slack: float, stop: float, random: np.random.Generator) -> None:
        """Always make the best move, but none that undoes a recent one. A later search first drops a random part."""
        if self.has_searched:
            members = random.permutation(np.flatnonzero(self.chosen))
            self.flip(members[: random.integers(len(members) + 1)], 0.0)
            self.forget_record()
        self.has_searched = True
        free_from = np.zeros(len(self.chosen), np.int64)  # [core]: a turn
        idle = turn = 0
        while idle < _PATIENCE and self.has_work_left(stop):
            record, turn = self.record, turn + 1
            self.is_tabu = free_from > turn
            items = np.flatnonzero(~self.is_tabu)
            found = self.scan(items, ALL_RIVALS, slack, may_break=True)
            if found.scores.max(initial=-np.inf) > -np.inf:
                moved = self.make_best(items, found)
                free_from[moved] = turn + 1 + random.integers(*_TENURE, len(moved))
            adapted = self.multipliers * np.where(self.is_broken, _RISE, 1 / _FALL)
            self.multipliers = np.maximum(adapted, self.least_multiplier)
            idle = 0 if self.record > record + slack else idle + 1
        self.is_tabu[:] = False

    def _arrive(self) -> None:
        whole = np.concatenate([self.core.fixed, self.items])
        self.is_broken = np.array([bool(rule.violation(whole)) for rule in self.soft_rules], bool)
        if self.value > self._record and not self.is_broken.any():
            self._record = self.value
            self.best[:] = self.chosen

    def _price(self) -> Exchanges:
        problem, fixed = self.core.problem, self.core.fixed
        members, outsiders = self.items, self.core.items[~self.chosen]
        changes = np.zeros((len(outsiders) + 1, len(members) + 1))
        for weight, part in problem.term.parts():
            # The downloads are host synchronisations: the next move depends on them.
            gains, losses, swaps = part.exchange(np.r_[members, fixed], outsiders, problem.meter)
            changes[:-1, -1] += weight * download(gains)
            changes[-1, :-1] -= weight * download(losses[: len(members)])
            changes[:-1, :-1] += weight * download(swaps[:, : len(members)])
            problem.meter.effort.tensors(calls=4, entries=changes.size, passes=3)
        problem.meter.effort.queries += changes.size
        problem.meter.pulse()
        if len(members) >= self.core.most:
            changes[:-1, -1] = -np.inf
        excesses = {rule: rule.excess(fixed, members, outsiders, problem.meter) for rule in problem.system.rules}
        for rule, excess in excesses.items():
            if not rule.is_soft:
                changes[excess > 0] = -np.inf
        return Exchanges(changes, [excesses[rule] for rule in self.soft_rules])
