"""The best set so far of each of a batch's problems."""

from collections.abc import Callable
from functools import partial

import numpy as np
import torch

from torchfantom.algorithms.posing import solved
from torchfantom.algorithms.selection import value_of
from torchfantom.batch.arguments import PADDING
from torchfantom.batch.chunks import Chunk, Chunks, Outcome
from torchfantom.batch.problems import naming
from torchfantom.engine.problem import Path, Problem
from torchfantom.kernels.plain import take
from torchfantom.runtime.device import upload


class Answers:
    """On the device. Chunks may offer sets from several threads at once, since they have different rows."""

    def __init__(self, chunks: Chunks) -> None:
        self.chunks, self.batch, device = chunks, chunks.batch, chunks.batch.device
        shape = len(self.batch.rows), chunks.most
        self.picks = torch.full(shape, PADDING, device=device)  # positions among each problem's items
        self.gains = torch.zeros(shape, dtype=torch.float64, device=device)
        self.values = torch.full(shape[:1], -torch.inf, dtype=torch.float64, device=device)  # until there is a set

    def offer(self, chunk: Chunk, outcome: Outcome, margin: torch.Tensor | float = 0.0) -> None:
        """Take each problem's best lane, if it is better by more than `margin`. Among equals, the first."""
        best, lane = outcome.worth.max(1)
        picks, gains = (take(part, lane[:, None, None])[:, 0] for part in outcome.trail)
        self._take(upload(chunk.rows, chunk.device), picks, gains, best + self.batch.term.empty, margin)

    def offer_all(self, other: "Answers") -> None:
        self._take(upload(self.batch.rows, self.batch.device), other.picks, other.gains, other.values)

    def offer_one_by_one(self, rows: np.ndarray, solve: Callable[[int, Problem], Path], lanes: int | None) -> None:
        """`solve` takes about so many `lanes`, unless it needs compiled code however small the problem is."""
        batch, paths, values = self.batch, [], []
        if not len(rows):
            return

        def work(row: int, problem: Problem) -> tuple[Path, float]:
            path = solve(row, problem)
            return path, value_of(problem, path)

        with batch.meter.bar("choosing", len(rows), "problems") as advance:
            for row in rows.tolist():
                with naming(row):
                    problem = batch.problem(row)
                    job = partial(work, row, problem)
                    path, value = job() if lanes is None else solved(problem, job, lanes)
                paths.append(path)
                values.append(value)
                batch.meter.effort.queries += problem.meter.effort.queries
                advance(1)
        picks, gains = np.full((len(rows), self.chunks.most), PADDING), np.zeros((len(rows), self.chunks.most))
        for place, (row, path) in enumerate(zip(rows.tolist(), paths, strict=True)):
            picks[place, : len(path.items)] = batch.differences.places(row)[path.items]
            gains[place, : len(path.items)] = path.gains
        self.offer_rows(rows, picks, gains, np.array(values, float))

    def offer_rows(self, rows: np.ndarray, picks: np.ndarray, gains: np.ndarray, values: np.ndarray) -> None:
        self._take(*(upload(part, self.batch.device) for part in (rows, picks, gains, values)))

    def lacking(self) -> np.ndarray:
        """The rows that have no set yet."""
        return np.flatnonzero((self.values == -torch.inf).numpy(force=True))

    def _take(
        self,
        rows: torch.Tensor,
        picks: torch.Tensor,
        gains: torch.Tensor,
        values: torch.Tensor,
        margin: torch.Tensor | float = 0.0,
    ) -> None:
        better = values - margin > self.values[rows]
        self.values[rows] = torch.where(better, values, self.values[rows])
        self.picks[rows] = torch.where(better[:, None], picks, self.picks[rows])
        self.gains[rows] = torch.where(better[:, None], gains, self.gains[rows])
