"""Solves a batch's problems together, a chunk at a time, with the code that solves a single one."""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np

from torchfantom.algorithms.selection import value_of
from torchfantom.batch.problems import Batch, naming
from torchfantom.engine.loop import grow, lane_bytes
from torchfantom.engine.problem import Path, Pool, Problem
from torchfantom.engine.runs import Paths, Runs
from torchfantom.rules.contract import NOTHING
from torchfantom.runtime.notices import warn
from torchfantom.runtime.threads import split_on
from torchfantom.terms.driving import PADDING

Solver: TypeAlias = Callable[[Pool], Paths]  # one path for each problem; a short one must be found again, alone

_CHUNK_BYTES = {"cpu": 2**26, "cuda": 2**32}  # beyond which a chunk takes too long for fewer of them to matter
_AT_ONCE = {"cpu": 2, "cuda": 1}  # chunks that the budget must hold
_LEAST_SHARED = 32  # problems, below which a second thread is not worth its calls


def greedy_runs(pool: Pool) -> Paths:
    return grow(pool, Runs.of(pool.problem.count))


class Answers:
    """A set for each problem, on the host. Chunks have different rows, so several threads may fill them in at once."""

    def __init__(self, batch: Batch) -> None:
        shape = len(batch.rows), batch.most
        self.batch = batch
        self.picks = np.full(shape, PADDING)  # positions among each problem's items
        self.gains = np.zeros(shape)
        self.values = np.full(len(batch.rows), -np.inf)  # until there is a set

    def solve(self, solver: Solver, lanes: int) -> None:
        """The `solver` takes about so many `lanes` for each problem."""

        def solve_one(problem: Problem) -> Path:
            pool = problem.open()
            return pool.whole(solver(pool))[0]

        if step := self._chunk_size(lanes):
            self._solve_together(solver, step)
        self.solve_alone(np.flatnonzero(self.values == -np.inf), solve_one)

    def solve_alone(self, rows: np.ndarray, solve: Callable[[Problem], Path]) -> None:
        batch = self.batch
        if not len(rows):
            return
        is_warned = False
        with batch.meter.bar("choosing", len(rows), "problems") as advance:
            for row in rows.tolist():
                with naming(row):
                    path = solve(problem := batch.alone(row))
                    self.values[row] = value_of(problem, path)
                if not is_warned and (caveat := problem.term.caveat(path.items)):
                    warn(f"In the problem of row {row}, and maybe in later ones: {caveat}")
                    is_warned = True
                self.picks[row] = PADDING
                self.gains[row] = 0
                self.picks[row, : len(path.items)] = batch.differences.places(row)[path.items]
                self.gains[row, : len(path.items)] = path.gains
                batch.meter.effort.queries += problem.meter.effort.queries
                advance(1)

    def _solve_together(self, solver: Solver, step: int) -> None:
        batch, queries = self.batch, list[int]()

        def work(some: slice) -> None:
            if problem := batch.together(some):
                paths = solver(Pool(problem, NOTHING, problem.candidates))
                self.picks[some], self.gains[some] = paths.items, paths.gains
                self.values[some] = batch.term.empty + paths.worth
                queries.append(problem.meter.effort.queries)
                advance(problem.count)

        with batch.meter.bar("choosing", len(batch.rows), "problems") as advance:
            if any(rule.calls_user for rule in batch.system.rules):  # which is called from the user's thread alone
                for first in range(0, len(batch.rows), step):
                    work(slice(first, first + step))
            else:
                split_on(batch.device, work, len(batch.rows), step)
        batch.meter.effort.queries += sum(queries)

    def _chunk_size(self, lanes: int) -> int:
        """It is 0 if the problems cannot be solved together."""
        batch, kind = self.batch, self.batch.device.type
        if not (batch.most and len(batch.rows) and (first := batch.together(slice(1)))):
            return 0
        each = first.term.problem_bytes + lanes * lane_bytes(Pool(first, NOTHING, first.candidates))
        wanted = min(max(-(-len(batch.rows) // _AT_ONCE[kind]), _LEAST_SHARED), max(_CHUNK_BYTES[kind] // each, 1))
        return batch.term.budget.grant(_AT_ONCE[kind] * wanted * each) // (_AT_ONCE[kind] * each)
