"""Where walks take place: a core of items, with the terms' kernels and the limits cut down to it."""

import numpy as np
import scipy.sparse as sp

from torchfantom.engine.problem import Problem
from torchfantom.kernels.moves.board import Fused
from torchfantom.terms.contract import Core, Term

_UNAFFORDABLE = 2.0  # a cost, as a share of the funds, that stands for any which cannot fit


class Site:
    """Items are numbered by their position in `items`. It is never changed, so several walkers may share it."""

    def __init__(
        self, problem: Problem, fixed: np.ndarray, items: np.ndarray, chosen: np.ndarray, *, roams: bool, fuses: bool
    ) -> None:
        """`items` ascend, and hold `chosen`. Unless it `fuses`, all prices come from the terms' tensor code."""
        system, room = problem.system, problem.system.room(fixed)
        self.problem, self.fixed, self.items = problem, fixed, items
        self.most = max(system.largest_set(items, room), len(chosen))
        member = system.member(items)
        counts = np.bincount(member.indices, minlength=len(room.slots))
        binding = (counts > room.slots) | (room.needs > 0)
        self.member = member[:, binding].sorted_indices() if len(binding) else member  # [items, groups]
        self.slots = np.minimum(room.slots, counts)[binding]  # [groups]
        self.needs, self.least = room.needs[binding].astype(np.int64), room.least
        self.clashing, self.kept_out = _clashes(problem, fixed, items, items if roams else chosen)
        costs = system.costs[items]
        dear = costs.sum(0) > room.funds
        funds = np.maximum(room.funds, np.finfo(float).tiny)
        self.costs = np.zeros((len(items) + 1, dear.sum()))
        self.costs[:-1] = (np.minimum(costs, _UNAFFORDABLE * funds) / funds)[:, dear]
        self.dear = np.flatnonzero(dear)  # the knapsacks that these are the costs of
        # A walk that crosses a budget may hold more items than any feasible set.
        self.most = min(self.most + bool(dear.any()), room.size, len(items))
        problem.meter.effort.tensors(calls=8, entries=self.member.nnz + 4 * costs.size)

        core = Core(fixed, items, chosen, self.most, roams, problem.meter)
        self.scores = np.zeros(len(items))  # the sum of the terms whose gains never change
        self.fused: list[tuple[float, Fused]] = []
        self.listed: list[tuple[float, Term]] = []
        for weight, part in problem.term.parts():
            kernel = part.fuse(core) if fuses else None
            if kernel is None:
                self.listed.append((weight, part))
            elif isinstance(kernel, np.ndarray):
                self.scores += weight * kernel
            else:
                self.fused.append((weight, kernel))

    @property
    def compiled(self) -> bool:
        """Whether a walk can go from move to move without Python."""
        return not self.listed and not self.problem.system.oracles

    def mask(self, items: np.ndarray) -> np.ndarray:
        """Bool `[core]`, for items by the problem's numbers."""
        return np.isin(self.items, items)


def _clashes(
    problem: Problem, fixed: np.ndarray, items: np.ndarray, joining: np.ndarray
) -> tuple[sp.csr_array, np.ndarray]:
    """`[core, core]`: what each of the `joining` items clashes with; and bool `[core]`: what a fixed item does."""
    graph, kept_out = sp.csr_array((len(items), len(items)), dtype=bool), np.zeros(len(items), bool)
    for rule in problem.system.aparts:
        rows, columns = rule.graph(joining, items).nonzero()
        graph += sp.csr_array((np.ones(len(rows), bool), (np.searchsorted(items, joining)[rows], columns)), graph.shape)
        kept_out |= rule.excludes(fixed, items)
        pairs = (len(joining) + len(fixed)) * len(items)
        problem.meter.effort.tensors(calls=8, entries=pairs, flops=64 * pairs * rule.matrix.cost / rule.matrix.width)
    return graph, kept_out
