"""Drives the compiled walk of `_walk.pyx`."""

import math
from typing import TYPE_CHECKING

import numpy as np

from torchfantom.kernels import compiled
from torchfantom.rules.contract import Rule
from torchfantom.search.core_problem import CompiledMoves, CoreProblem
from torchfantom.search.walker import Duals, Scan, Walker

if TYPE_CHECKING or compiled.LOADED:
    from torchfantom.kernels._subset import Subset
    from torchfantom.search._position import Position
    from torchfantom.search._walk import Walk

SLICE_STEPS = 4_000_000  # of compiled work, between looks at the clock and for a Ctrl-C
_SEEDS = 2**63


class CompiledWalker(Walker):
    """Its work is counted when it `report`s."""

    def __init__(
        self, core: CoreProblem, moves: CompiledMoves, chosen: np.ndarray, random: np.random.Generator
    ) -> None:
        self.core = core
        self.subset = subset = Subset(len(core.items), int(random.integers(_SEEDS)))
        self.rules = [(rule, new_moves(subset)) for rule, new_moves in moves.rules]
        weights = [weight for weight, _ in moves.terms]
        terms = [new_moves(subset) for _, new_moves in moves.terms]
        self.position = Position(subset, moves.scores, weights, terms, [own for _, own in self.rules], core.most)
        self.walk = Walk(self.position)
        self.chosen = np.asarray(subset.chosen).view(bool)
        self.best = np.asarray(self.position.best).view(bool)
        self.reported_steps = self.reported_moves = 0
        self.flip(np.searchsorted(core.items, chosen), 0.0)

    @property
    def record(self) -> float:
        return self.position.record

    def forget_record(self) -> None:
        self.position.take_stock(True)

    def set_multipliers(self, scale: float, size: int, duals: Duals, learned: Duals) -> None:
        for rule, moves in self.rules:
            moves.set_multipliers(scale, size, duals.get(rule), learned.get(rule))
        self.position.take_stock()

    def duals(self) -> dict[Rule, np.ndarray]:
        """What the multipliers have adapted to."""
        return {rule: duals for rule, moves in self.rules if (duals := moves.duals()) is not None}

    def flip(self, items: np.ndarray, change: float) -> None:
        self.position.flip_all(items, change)

    def go_to(self, chosen: np.ndarray) -> None:
        """Members leave first, so that no hard rule is broken on the way."""
        self.position.flip_all(np.r_[np.flatnonzero(self.chosen & ~chosen), np.flatnonzero(chosen & ~self.chosen)])

    def scan(self, items: np.ndarray, breadth: int, slack: float, *, may_break: bool, stop: float = math.inf) -> Scan:
        found, done = Scan.without_moves(len(items)), 0
        while done < len(items) and (not done or self.has_work_left(stop)):
            rest = [column[done:] for column in found]
            done += self.walk.scan(items[done:], SLICE_STEPS, breadth, slack, may_break, rest)
            self.report()
        return found

    def descend(self, breadth: int, slack: float, stop: float) -> None:
        items, has_ended = np.arange(len(self.chosen)), False
        while not has_ended and self.has_work_left(stop):
            self.walk.sweep(items, SLICE_STEPS, 0.0, breadth, slack)
            self.report()
            has_ended = self.position.quiet >= len(items)

    def report(self) -> None:
        meter = self.core.problem.meter
        moves = self.walk.priced
        steps = self.subset.steps
        meter.effort.moves(moves - self.reported_moves, steps - self.reported_steps)
        self.reported_moves, self.reported_steps = moves, steps
        meter.pulse()
