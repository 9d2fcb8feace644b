"""What changes during a run: one partial solution per lane."""

from abc import ABC, abstractmethod

import torch

from torchfantom.kernels.native import as_tensor, native
from torchfantom.terms.contract import Lanes
from torchfantom.terms.user import UserLanes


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

    def __lanes__(self) -> Lanes:
        """This state as the solvers drive it."""
        return UserLanes(self.gains, self.add, self._tensors)


class BuiltinState(State):
    """What `start` gives for a built-in objective."""

    def __init__(self, lanes: Lanes) -> None:
        super().__init__()
        self._lanes = lanes

    def gains(self, lanes: torch.Tensor, items: torch.Tensor) -> torch.Tensor:
        return as_tensor(self._lanes.gains(native(lanes), native(items)))

    def add(self, lanes: torch.Tensor, items: torch.Tensor) -> None:
        self._lanes.add(native(lanes), native(items))

    def __lanes__(self) -> Lanes:
        return self._lanes
