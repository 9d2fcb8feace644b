"""What changes during a run: one partial solution per lane."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any

import numpy as np
import torch

from torchfantom.kernels.native import Native, as_tensor, from_host, native
from torchfantom.runtime.device import download

_LONG_ROW = 2**13  # on the CPU, longer rows are copied one by one, with no temporary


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

    def _gains(self, lanes: Native, items: Native) -> Native:
        """`gains` on native arrays, as the solvers call it."""
        gains = self.gains(as_tensor(lanes), as_tensor(items))
        if gains.shape != (len(items),):
            raise ValueError(f"objective's state gave gains of shape {tuple(gains.shape)}. Return one for each pair.")
        return native(gains.detach())

    def _add(self, lanes: Native, items: Native) -> None:
        self.add(as_tensor(lanes), as_tensor(items))

    def _copy(self, lanes: Native, source: Any, parents: Native) -> None:
        """Make `lanes` copies of the lanes `parents` of `source`, which is this state or another of the objective."""
        for mine, theirs in zip(self._tensors, source._tensors, strict=True):
            if isinstance(lanes, np.ndarray) and mine.is_cpu and mine.stride(0) > _LONG_ROW:
                for lane, parent in zip(lanes.tolist(), parents.tolist(), strict=True):
                    mine[lane] = theirs[parent]
            else:
                mine[as_tensor(lanes)] = theirs[as_tensor(parents)]

    def _lane_bytes(self, size: int) -> int:
        """The memory of one lane that holds `size` items."""
        return sum(tensor[0].nbytes for tensor in self._tensors)


class NativeState(State):
    """A state whose work is written for native arrays."""

    @abstractmethod
    def _gains(self, lanes: Native, items: Native) -> Native: ...

    def _add(self, lanes: Native, items: Native) -> None:
        """By default, gains do not depend on the set."""

    def gains(self, lanes: torch.Tensor, items: torch.Tensor) -> torch.Tensor:
        return as_tensor(self._gains(native(lanes), native(items)))

    def add(self, lanes: torch.Tensor, items: torch.Tensor) -> None:
        self._add(native(lanes), native(items))


def replay(state: State, sets: Sequence[np.ndarray], device: torch.device, *, record: bool = True) -> np.ndarray:
    """Add the items of `sets[lane]` to each lane, in order. Return their gains `[lanes, longest]`, if recorded."""
    sizes = np.array([len(items) for items in sets])
    order = np.argsort(-sizes, kind="stable")  # longest first, so that the lanes still growing are a prefix
    table = np.zeros((sizes.max(initial=0), len(sets)), np.int64)
    for column, lane in enumerate(order):
        table[: sizes[lane], column] = sets[lane]
    growing = np.searchsorted(-sizes[order], -np.arange(len(table))).tolist()
    lanes, steps = from_host(order, device), from_host(table, device)
    gains = from_host(np.zeros(table.shape), device)
    for step, count in enumerate(growing):
        pairs = lanes[:count], steps[step, :count]
        if record:
            gains[step, :count] = state._gains(*pairs)
        state._add(*pairs)
    return download(gains).T[order.argsort()]
