"""What changes during a run: one partial solution per lane."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any

import numpy as np
import torch

from torchfantom.runtime.device import upload


class State(ABC):
    """An objective's working memory for a batch of sets, called lanes. `Objective.start` makes one.

    Pass every tensor that `add` changes to this constructor. The first dimension of each is the lane, and the solvers
    copy its rows when a lane forks. `lanes` and `items` are int64 tensors `[pairs]` on the objective's device, and an
    item is never already in its lane's set.

    >>> class Totals(State):
    ...     def __init__(self, lanes):
    ...         self.size = torch.zeros(lanes)
    ...         super().__init__(self.size)
    ...     def gains(self, lanes, items):
    ...         return (self.size[lanes] + 1).sqrt() - self.size[lanes].sqrt()
    ...     def add(self, lanes, items):
    ...         self.size[lanes] += 1
    >>> Totals(2).gains(torch.tensor([0, 1]), torch.tensor([5, 7]))
    tensor([1., 1.])
    """

    def __init__(self, *tensors: torch.Tensor) -> None:
        self._tensors = tensors

    @abstractmethod
    def gains(self, lanes: torch.Tensor, items: torch.Tensor) -> torch.Tensor:
        """`[pairs]`: f(S ∪ {j}) − f(S) for each lane's set S and item j. Lanes and items may repeat."""

    @abstractmethod
    def add(self, lanes: torch.Tensor, items: torch.Tensor) -> None:
        """Add one item to each of these lanes, which are distinct, changing the tensors in place."""

    def _copy(self, lanes: torch.Tensor, source: Any, parents: torch.Tensor) -> None:
        """Make `lanes` copies of the lanes `parents` of `source`, which is this state or another of the objective."""
        for mine, theirs in zip(self._tensors, source._tensors, strict=True):
            mine.index_copy_(0, lanes, theirs.index_select(0, parents))

    def _lane_bytes(self, size: int) -> int:
        """The memory of one lane that holds `size` items."""
        return sum(tensor[0].nbytes for tensor in self._tensors)


def replay(state: State, sets: Sequence[np.ndarray], device: torch.device, *, record: bool = True) -> torch.Tensor:
    """Add the items of `sets[lane]` to each lane, in order. Return their gains, `[lanes, longest]` float64."""
    sizes = np.array([len(items) for items in sets])
    order = np.argsort(-sizes, kind="stable")  # longest first, so that the lanes still growing are a prefix
    table = np.zeros((sizes.max(initial=0), len(sets)), np.int64)
    for column, lane in enumerate(order):
        table[: sizes[lane], column] = sets[lane]
    growing = np.searchsorted(-sizes[order], -np.arange(len(table))).tolist()
    lanes, steps = upload(order, device), upload(table, device)
    gains = torch.zeros(table.shape, dtype=torch.float64, device=device)
    for step, count in enumerate(growing):
        pairs = lanes[:count], steps[step, :count]
        if record:
            gains[step, :count] = state.gains(*pairs)
        state.add(*pairs)
    return gains.T[lanes.argsort()]
