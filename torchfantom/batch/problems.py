"""A batch of problems over one catalogue, and each of them by itself."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import cached_property

import numpy as np
import torch

from torchfantom.batch.arguments import Differences
from torchfantom.constraints.base import Constraint, Constraints, as_rules, listed
from torchfantom.engine.problem import Batched, Problem
from torchfantom.inputs.scalars import as_flag
from torchfantom.inputs.types import ArrayLike
from torchfantom.matrices.shortlists import Shortlists
from torchfantom.objectives.base import Objective, as_term, restricted
from torchfantom.objectives.modular import Modular
from torchfantom.rules.contract import NOTHING, Rule
from torchfantom.rules.system import System
from torchfantom.runtime.device import upload
from torchfantom.runtime.meter import Meter
from torchfantom.terms.contract import Term
from torchfantom.terms.modular.term import Scores
from torchfantom.terms.weighted_sum import WeightedSum


class Limits:
    """The problems' rules and candidates."""

    def __init__(self, constraints: Sequence[Constraint], system: System, differences: Differences) -> None:
        self.constraints = constraints
        self.system = system  # of the whole catalogue
        self.differences = differences

    def of_rows(self, rows: np.ndarray | slice | int) -> System:
        """With the budgets of these rows."""
        budgets = self.differences.budgets
        return self.system if budgets is None else self.system.with_budgets(budgets[rows])

    def rules(self, row: int) -> Sequence[Rule]:
        """For the problem's own items."""
        system, items = self.of_rows(row), self.differences.items
        return system.given if items is None else system.only(items[row, self.differences.places(row)])

    def candidates(self, row: int) -> np.ndarray:
        """Bool, for the problem's own items."""
        return self.differences.allowed[row, self.differences.places(row)]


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
        self.objective = objective
        self.term = as_term(objective)
        self.device = self.term.device
        constraints = listed(constraints)
        used = np.arange(self.term.n)
        self.system = System(as_rules(constraints), self.term.n, self.device).lowered(used, NOTHING)
        self.differences = Differences(self.term.n, self.system.knapsacks, items, scores, candidates, budgets)
        self.limits = Limits(constraints, self.system, self.differences)
        self.rows = np.arange(self.differences.count)
        if self.differences.items is not None and self.differences.items.size < self.term.n:
            used = np.unique(self.differences.items[self.differences.allowed])
        self.most = min(self.limits.of_rows(self.rows).largest_set(NOTHING, used), self.differences.width)

    def together(self, some: slice) -> Problem | None:
        """These problems with their padding, if the objective allows that."""
        differences = self.differences
        n = self.term.n
        rows = self.rows[some]
        if self.term.has_cost or self.term.calls_user:
            return None  # a cost is not a sum of gains, and the user's code is called from the user's thread alone
        term: Term | None
        if differences.items is None:
            term = self._prepared
            numbers = np.arange(n)[None]
            sizes = np.full(len(rows), n)
        else:
            lists = Shortlists(differences.items[some], self.device)
            term = self.term.shortlisted(lists)
            numbers = lists.numbers
            sizes = lists.sizes
        if term is None:
            return None
        if differences.scores is not None:
            scores = Scores(upload(differences.scores[some], self.device))
            term = WeightedSum([(1.0, term), (1.0, scores)], budget=term.budget)
        batched = Batched(n, numbers, differences.allowed[some], sizes, self.most)
        return Problem(term, self.limits.of_rows(rows).given, None, None, Meter(progress=False), batched)

    def alone(self, row: int) -> Problem:
        """Its items are numbered from 0, without the padding."""
        differences, objective = self.differences, self.objective
        places = differences.places(row)
        if differences.items is not None:
            objective = restricted(objective, differences.items[row, places])
        if differences.scores is not None:
            objective += Modular(torch.from_numpy(differences.scores[row, places]), device=self.device)
        meter = Meter(progress=False)
        return Problem(as_term(objective), self.limits.rules(row), self.limits.candidates(row), None, meter)

    @cached_property
    def _prepared(self) -> Term:
        return self.term.prepare(np.arange(self.term.n), self.meter)


@contextmanager
def naming(row: int) -> Iterator[None]:
    try:
        yield
    except ValueError as error:
        raise ValueError(f"In the problem of row {row}: {error}") from error
