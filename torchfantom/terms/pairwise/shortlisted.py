"""The pairwise penalty for a batch of short lists."""

from typing import TYPE_CHECKING

import numpy as np
import torch

from torchfantom.matrices.dense import Dense
from torchfantom.runtime.device import download, upload
from torchfantom.runtime.effort import TermCosts
from torchfantom.runtime.memory import Budget
from torchfantom.terms.contract import Lanes, TermState
from torchfantom.terms.defaults import GrownTerm
from torchfantom.terms.pairwise.state import Overlap, OverlapState

if TYPE_CHECKING:
    from torchfantom.terms._grow import Gains

LOOK_UP = 4  # the cost of a gain that is stored


class ShortlistedPairwise(GrownTerm):
    def __init__(self, squares: torch.Tensor, own: torch.Tensor, budget: Budget) -> None:
        """`squares` `[problems, items, items]` are symmetric, and `own` `[problems, items]` is their exact diagonal."""
        n = squares.shape[1]
        super().__init__(n, squares.device, squares.dtype, TermCosts(LOOK_UP, add=n), monotone=False, budget=budget)
        self.squares = squares
        self.own = own
        self.formula = Overlap([Dense(squares.flatten(0, 1))], own.flatten(), n)
        self.problem_bytes = n * n * squares.itemsize

    def start(self, lanes: Lanes) -> TermState:
        return OverlapState(self.formula, lanes)

    def start_compiled(self, lanes: Lanes) -> "Gains | None":
        return self.formula.compiled(lanes)

    def lane_bytes(self, size: int) -> int:
        return self.n * self.dtype.itemsize

    def singletons(self, items: np.ndarray) -> np.ndarray:
        return -download(self.own)[:, items]

    def least_losses(self, problems: np.ndarray, sets: np.ndarray) -> np.ndarray:
        owners, members = upload(problems, self.device)[:, None], upload(sets, self.device)
        among = self.squares[owners[:, :, None], members[:, :, None], members[:, None]]
        return download(self.own[owners, members] - 2 * (among * (members >= 0)[:, None]).sum(2))
