"""A problem cut down to a core of items. It is never changed, so several walkers may share it."""

from typing import NamedTuple

import numpy as np

from torchfantom.engine.problem import Problem
from torchfantom.kernels import compiled
from torchfantom.kernels.cores import Core
from torchfantom.rules.contract import NewRuleMoves, Rule
from torchfantom.terms.contract import NewMoves


class CompiledMoves(NamedTuple):
    scores: np.ndarray  # [core]: the sum of the terms whose gains never change
    terms: list[tuple[float, NewMoves]]  # the others, with their weights
    rules: list[tuple[Rule, NewRuleMoves]]  # those that a set of the core can break


class CoreProblem:
    """A walker numbers the items by their position in `items`."""

    def __init__(
        self, problem: Problem, fixed: np.ndarray, items: np.ndarray, chosen: np.ndarray, *, goes_far: bool
    ) -> None:
        """The arguments are those of `Core`."""
        system = problem.system
        self.problem = problem
        self.fixed = fixed
        self.items = items
        # A walk that breaks a soft rule may hold one item more than any feasible set.
        feasible = max(system.largest_set(fixed, items), len(chosen))
        self.most = min(feasible + 1, system.largest_set(fixed, items, breaks_soft_rules=True))
        core = Core(fixed, items, chosen, self.most, goes_far, problem.meter)
        self.moves = _compile(problem, core) if compiled.IN_USE else None  # unless a part has no compiled form

    def mask(self, items: np.ndarray) -> np.ndarray:
        """Bool `[core]`, for items by the problem's numbers."""
        return np.isin(self.items, items)


def _compile(problem: Problem, core: Core) -> CompiledMoves | None:
    if problem.term.calls_user:  # spare the others' work
        return None
    moves = CompiledMoves(np.zeros(len(core.items)), [], [])
    for rule in problem.system.rules:
        if (found := rule.compile_moves(core)) is None:
            return None
        moves.rules.extend((rule, new_moves) for new_moves in found)
    for weight, part in problem.term.parts():
        if (own := part.compile_moves(core)) is None:
            return None
        if isinstance(own, np.ndarray):
            moves.scores[:] += weight * own
        else:
            moves.terms.append((weight, own))
    return moves
