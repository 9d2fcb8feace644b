"""The pairwise penalty for a batch of short lists."""

from functools import cached_property
from typing import TYPE_CHECKING, cast

import numpy as np
import torch

from torchfantom.kernels import compiled
from torchfantom.matrices.contract import Matrix
from torchfantom.matrices.dense import Dense
from torchfantom.matrices.shortlists import Shortlists
from torchfantom.runtime.device import download, upload
from torchfantom.runtime.effort import TermCosts
from torchfantom.runtime.memory import Budget
from torchfantom.terms.contract import Lanes, TermState
from torchfantom.terms.defaults import GrownTerm
from torchfantom.terms.pairwise.state import Overlap, OverlapState

if TYPE_CHECKING or compiled.LOADED:
    from torchfantom.terms._grow import Gains
    from torchfantom.terms.pairwise._gains import LazyOverlapGains

LOOK_UP = 4  # the cost of a gain that is stored
_BYTES_PER_ITEM = 12  # of a lane: an overlap, and how many members it has seen
_SETS_AT_ONCE = 1024


class ShortlistedPairwise(GrownTerm):
    def __init__(self, similarity: Matrix, own: torch.Tensor, lists: Shortlists, budget: Budget) -> None:
        """The similarity and its diagonal `own` are the catalogue's."""
        costs = TermCosts(LOOK_UP, add=lists.n)
        super().__init__(lists.n, similarity.device, similarity.dtype, costs, monotone=False, budget=budget)
        self.similarity = similarity
        self.lists = lists
        self.own = own[lists.items]  # [problems, items]
        # Unless another term has needed all of them, only the similarities that are asked for are computed.
        self.entries = similarity.compiled_entries() if similarity.symmetric and not lists.has(similarity) else None
        self.problem_bytes = 0 if self.entries else lists.square_bytes(similarity)

    def start(self, lanes: Lanes) -> TermState:
        return OverlapState(self._overlap, lanes)

    def start_compiled(self, lanes: Lanes) -> "Gains | None":
        if self.entries is None:
            return self._overlap.compiled(lanes)
        return LazyOverlapGains(self.entries, download(self.own), self.lists.numbers, lanes.problems, lanes.most)

    def lane_bytes(self, size: int) -> int:
        return self.n * _BYTES_PER_ITEM

    def singletons(self, items: np.ndarray) -> np.ndarray:
        return -download(self.own)

    def least_losses(self, problems: np.ndarray, sets: np.ndarray) -> np.ndarray:
        owners, members = upload(problems, self.device)[:, None], upload(sets, self.device)
        losses = self.own[owners, members]
        for some in torch.arange(len(sets), device=self.device).split(_SETS_AT_ONCE):
            numbers = self.lists.items[owners[some], members[some]]
            among = self.similarity.gathered(numbers, numbers)
            losses[some] -= ((among + among.mT) * (members[some] >= 0)[:, None]).sum(2)
        return download(losses)

    @cached_property
    def _overlap(self) -> Overlap:
        stacked = cast(Matrix, self.lists.stacked(self.similarity))
        if not self.similarity.symmetric:
            squares = self.lists.blocks(stacked)
            stacked = Dense(((squares + squares.mT) / 2).flatten(0, 1))
        return Overlap([stacked], self.own.flatten(), self.n)
