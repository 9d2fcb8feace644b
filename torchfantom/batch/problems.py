"""A batch of problems over one catalogue, and each of them by itself."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager

import numpy as np
import torch

from torchfantom.batch.arguments import PADDING, Differences
from torchfantom.constraints.base import Constraints, as_rules
from torchfantom.engine.problem import Problem
from torchfantom.inputs.scalars import as_flag
from torchfantom.inputs.types import ArrayLike
from torchfantom.objectives.base import Objective, as_term
from torchfantom.objectives.modular import Modular
from torchfantom.rules.kinds import Funds, Rule
from torchfantom.rules.system import System
from torchfantom.runtime.meter import Meter


class Limits:
    """The problems' rules and candidates."""

    def __init__(self, system: System, differences: Differences) -> None:
        self.system, self.differences = system, differences

    def rules(self, row: int) -> Sequence[Rule]:
        differences, rules = self.differences, list(self.system.rules)
        if differences.budgets is not None:
            budgets = iter(differences.budgets[row].tolist())
            rules = [rule.with_budget(next(budgets)) if isinstance(rule, Funds) else rule for rule in rules]
        if differences.items is None:
            return rules
        return [rule.only(differences.items[row, differences.places(row)], self.system.n) for rule in rules]

    def system_of(self, row: int) -> System:
        return System(self.rules(row), len(self.differences.places(row)), self.system.device)

    def candidates(self, row: int) -> np.ndarray:
        """Bool, for the problem's own items."""
        return self.differences.allowed[row, self.differences.places(row)]

    def budgets(self, rows: np.ndarray) -> np.ndarray:
        """`[rows, knapsacks]`."""
        given = self.differences.budgets
        return np.tile(self.system.budgets, (len(rows), 1)) if given is None else given[rows]

    def items(self, rows: np.ndarray) -> np.ndarray:
        """`[rows, items]`, with the first item for padding; or `[1, items]` if they all have the whole catalogue."""
        given = self.differences.items
        return np.arange(self.system.n)[None] if given is None else np.maximum(given[rows], PADDING + 1)

    def p(self, rows: np.ndarray) -> np.ndarray:
        """`[rows]`."""
        return self.system.p_of_each(self.items(rows), self.differences.allowed[rows])


class Batch:
    def __init__(
        self,
        objective: Objective,
        constraints: Constraints,
        items: ArrayLike | None,
        scores: ArrayLike | None,
        candidates: ArrayLike | None,
        budgets: ArrayLike | None,
        progress: bool | None,
    ) -> None:
        self.meter = Meter(None if progress is None else as_flag(progress, "progress"))
        self.objective, self.term = objective, as_term(objective)
        self.system = System(as_rules(constraints), self.term.n, self.term.device)
        self.differences = Differences(self.term.n, len(self.system.budgets), items, scores, candidates, budgets)
        self.limits, self.device = Limits(self.system, self.differences), self.term.device
        self.rows = np.arange(self.differences.count)

    def problem(self, row: int) -> Problem:
        """Its items are numbered from 0, without the padding."""
        differences, objective = self.differences, self.objective
        places = differences.places(row)
        if differences.items is not None:
            objective = objective.__only__(differences.items[row, places])
        if differences.scores is not None:
            objective += Modular(torch.from_numpy(differences.scores[row, places]), device=self.device)
        meter = Meter(progress=False)
        return Problem(as_term(objective), self.limits.rules(row), self.limits.candidates(row), None, meter)


@contextmanager
def naming(row: int) -> Iterator[None]:
    try:
        yield
    except ValueError as error:
        raise ValueError(f"In the problem of row {row}: {error}") from error
