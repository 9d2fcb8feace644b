"""What changes during a run: one partial solution per lane."""

from abc import ABC, abstractmethod

import torch

from torchfantom.terms.contract import TermState
from torchfantom.terms.user.objective import UserState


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


class BuiltinState(State):
    """What `start` gives for a built-in objective."""

    def __init__(self, state: TermState, dtype: torch.dtype) -> None:
        super().__init__()
        self._state, self._dtype = state, dtype

    def gains(self, lanes: torch.Tensor, items: torch.Tensor) -> torch.Tensor:
        return self._state.gains(lanes, items).to(self._dtype)

    def add(self, lanes: torch.Tensor, items: torch.Tensor) -> None:
        self._state.add(lanes, items, torch.ones_like(lanes, dtype=torch.bool))


def as_term_state(state: State) -> TermState:
    """A state as the solvers drive it."""
    if isinstance(state, BuiltinState):
        return state._state
    return UserState(state.gains, state.add, state._tensors)
