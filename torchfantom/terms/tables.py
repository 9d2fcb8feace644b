"""The terms' tables. They use the summands and updates of `kernels.terms`, as the lanes do."""

from collections.abc import Sequence
from typing import Self

import numpy as np
import torch

from torchfantom.kernels import plain
from torchfantom.kernels import terms as summands
from torchfantom.kernels.factor import subtract_rows
from torchfantom.kernels.native import on_host
from torchfantom.kernels.table import LEAST_FUSED_GAINS
from torchfantom.similarity.sheets import Sheet, Square
from torchfantom.terms.contract import Table

_FIRST_DEPTH = 16  # rows of a Cholesky factor


class Constant(Table):
    def __init__(self, scores: torch.Tensor) -> None:
        self.scores = scores[:, None]  # [problems, 1, items]

    def gains(self) -> torch.Tensor:
        return self.scores

    def add(self, picks: torch.Tensor, took: torch.Tensor) -> None:
        """No gain changes."""

    def least_losses(self) -> torch.Tensor:
        return self.scores


class RowSums(Table):
    """A gain is a weighted sum along the item's row. `first` and `weights` are `[problems, 1, targets]`."""

    def __init__(
        self,
        sheet: Sheet,
        summand: summands.Term,
        update: int,
        first: torch.Tensor,
        weights: torch.Tensor | None = None,
    ) -> None:
        self.sheet, self.summand, self.update = sheet, summand, update
        self.problem_bytes = sheet.problem_bytes
        self.first, self.weights = first.to(sheet.dtype), None if weights is None else weights.to(sheet.dtype)

    def lane_bytes(self, size: int) -> int:
        return (3 * self.first.shape[2] + self.sheet.scratch) * self.first.itemsize

    def first_state(self, problems: int, lanes: int) -> list[torch.Tensor]:
        self.reduce = self.sheet.reducer(self.summand, problems * lanes, self.weights)
        return [self.first.expand(problems, lanes, -1).contiguous()]

    def gains(self) -> torch.Tensor:
        return self.reduce(self.state[0])

    def add(self, picks: torch.Tensor, took: torch.Tensor) -> None:
        self.state[0] = plain.updated(self.update, self.sheet.take(picks), self.state[0])


class FeatureSums(RowSums):
    """−Σ x_i · x_j, from the sum of the set's features. `own` is `[problems, 1, items]`."""

    def __init__(self, features: Sheet, zeros: torch.Tensor, own: torch.Tensor) -> None:
        super().__init__(features, summands.PRODUCT, summands.ADD, zeros)
        self.own = own

    def gains(self) -> torch.Tensor:
        return -2 * self.reduce(self.state[0]) - self.own

    def add(self, picks: torch.Tensor, took: torch.Tensor) -> None:
        self.state[0] = self.state[0].addcmul(self.sheet.take(picks), took)

    def least_losses(self) -> torch.Tensor:
        return self.gains() + 2 * self.own


class Overlaps(Table):
    """−Σ s_ij, from each item's similarity to the set. A symmetric similarity has one side, and any other two."""

    def __init__(self, sides: Sequence[Square], own: torch.Tensor) -> None:
        self.sides, self.own = sides, own  # [problems, 1, items]
        self.problem_bytes = sum(side.problem_bytes for side in sides)

    def lane_bytes(self, size: int) -> int:
        return 2 * self.own[0].nbytes

    def first_state(self, problems: int, lanes: int) -> list[torch.Tensor]:
        return [-self.own.expand(problems, lanes, -1)]

    def gains(self) -> torch.Tensor:
        return self.state[0]

    def add(self, picks: torch.Tensor, took: torch.Tensor) -> None:
        for side in self.sides:
            self.state[0] = self.state[0].addcmul(side.rows(picks), took, value=-2 / len(self.sides))

    def least_losses(self) -> torch.Tensor:
        return self.state[0] + 2 * self.own


class Pivots(Table):
    """A log-determinant's Cholesky factor, continued to all items: a gain is the logarithm of a pivot.

    No pivot is below `least`, and one up to `spanned` is only rounding.
    """

    def __init__(self, kernel: Square, diagonal: torch.Tensor, least: float, spanned: float) -> None:
        self.kernel, self.diagonal, self.least, self.spanned = kernel, diagonal, least, spanned  # [problems, 1, items]
        self.problem_bytes, self.size = kernel.problem_bytes, 0

    def lane_bytes(self, size: int) -> int:
        return self.diagonal[0].nbytes * (3 * max(size, _FIRST_DEPTH) + 2)

    def first_state(self, problems: int, lanes: int) -> list[torch.Tensor]:
        self.fuses = on_host(self.diagonal.device) and problems * lanes * self.diagonal.shape[2] >= LEAST_FUSED_GAINS
        pivots = self.diagonal.expand(problems, lanes, -1).clamp(min=self.least)
        return [pivots, pivots.new_empty(problems, lanes, _FIRST_DEPTH, pivots.shape[2])]

    def gains(self) -> torch.Tensor:
        return self.state[0].log()

    def add(self, picks: torch.Tensor, took: torch.Tensor) -> None:
        pivots, factor = self.state
        if self.size == factor.shape[2]:
            self.state[1] = factor = torch.cat([factor, torch.empty_like(factor)], 2)
        row = self.kernel.rows(picks).contiguous()
        if self.size and self.fuses:
            sets = np.arange(picks.numel())
            depths = np.full(len(sets), self.size)
            subtract_rows(
                factor.flatten(0, 1).numpy(), sets, picks.flatten().numpy(), depths, row.flatten(0, 1).numpy()
            )
        elif self.size:
            rows = factor.narrow(2, 0, self.size)
            row -= torch.linalg.vecdot(rows, torch.take_along_dim(rows, picks.unsqueeze(3), 3), dim=2)
        pivot = pivots.gather(2, picks)
        row *= pivot.rsqrt() if self.least > self.spanned else torch.where(pivot > self.spanned, pivot.rsqrt(), 0)
        factor.select(2, self.size).copy_(row)
        pivots.addcmul_(row, row, value=-1).clamp_(min=self.least)
        self.size += 1

    def least_losses(self) -> torch.Tensor:
        return self.diagonal.new_full((1, 1, 1), self.least).log()


class Weighted(Table):
    """A weighted sum of tables."""

    def __init__(self, parts: Sequence[tuple[float, Table]], dtype: torch.dtype) -> None:
        self.parts, self.dtype = parts, dtype
        self.problem_bytes = sum(part.problem_bytes for _, part in parts)

    def lane_bytes(self, size: int) -> int:
        return sum(part.lane_bytes(size) for _, part in self.parts)

    def start(self, problems: int, lanes: int) -> Self:
        return type(self)([(weight, part.start(problems, lanes)) for weight, part in self.parts], self.dtype)

    def gains(self) -> torch.Tensor:
        return self._sum([part.gains() for _, part in self.parts])

    def add(self, picks: torch.Tensor, took: torch.Tensor) -> None:
        for _, part in self.parts:
            part.add(picks, took)

    def keep(self, lanes: torch.Tensor) -> None:
        for _, part in self.parts:
            part.keep(lanes)

    def least_losses(self) -> torch.Tensor | float:
        losses = [part.least_losses() for _, part in self.parts]
        return sum((weight * loss for (weight, _), loss in zip(self.parts, losses, strict=True)), 0.0)

    def _sum(self, tables: list[torch.Tensor]) -> torch.Tensor:
        (weight, _), total = self.parts[0], tables[0]
        if self.dtype == torch.float64:  # a weight may be beyond float32
            total = total.double()
        if weight != 1:
            total = weight * total
        for (weight, _), table in zip(self.parts[1:], tables[1:], strict=True):
            total = torch.add(total, table, alpha=weight)
        return total
