"""The adapter for a user's `Objective` and `State`."""

from collections.abc import Callable, Sequence

import numpy as np
import torch

from torchfantom.runtime.effort import TermCosts
from torchfantom.runtime.meter import Meter
from torchfantom.runtime.threads import on_callers_device
from torchfantom.terms.contract import Lanes, Term, TermState
from torchfantom.terms.defaults import GrownTerm

_LEAST_COST = 100
_COST_PER_STATE_BYTE = 4  # a gain in plain torch makes a few temporaries the size of its lane
_CALLS = 2


class UserTerm(GrownTerm):
    calls_user = True

    def __init__(
        self,
        new_state: Callable[[int], TermState],
        n: int,
        device: torch.device,
        dtype: torch.dtype,
        *,
        monotone: bool,
        nonnegative: bool,
    ) -> None:
        costs = TermCosts(_LEAST_COST, calls=_CALLS)
        super().__init__(n, device, dtype, costs, monotone=monotone, nonnegative=nonnegative)
        self.new_state = new_state

    def prepare(self, items: np.ndarray, meter: Meter) -> Term:
        """The size of a lane is all that shows how much work the user's code does."""
        cost = max(_COST_PER_STATE_BYTE * self.lane_bytes(0), _LEAST_COST)
        return self.changed(costs=self.costs._replace(gain=cost, add=cost))

    def start(self, lanes: Lanes) -> TermState:
        return on_callers_device(self.new_state)(lanes.size)


class UserState(TermState):
    def __init__(
        self,
        gains: Callable[[torch.Tensor, torch.Tensor], torch.Tensor],
        add: Callable[[torch.Tensor, torch.Tensor], None],
        tensors: Sequence[torch.Tensor],
    ) -> None:
        super().__init__(*tensors)
        self._gains = on_callers_device(gains)
        self._add = on_callers_device(add)

    def gains(self, lanes: torch.Tensor, items: torch.Tensor) -> torch.Tensor:
        gains = self._gains(lanes, items)
        if gains.shape != (len(items),):
            raise ValueError(f"objective's state gave gains of shape {tuple(gains.shape)}. Return one for each pair.")
        return gains.detach()

    def add(self, lanes: torch.Tensor, items: torch.Tensor, took: torch.Tensor) -> None:
        if len(lanes := lanes[took]):  # a host synchronisation: the user's code sees only real additions
            self._add(lanes, items[took])
