"""The adapter for a user's `Objective` and `State`."""

from collections.abc import Callable, Sequence

import torch

from torchfantom.kernels.native import Native, as_tensor, native
from torchfantom.runtime.effort import Costs
from torchfantom.runtime.meter import Meter
from torchfantom.terms.contract import Lanes, Term
from torchfantom.terms.defaults import GrownTerm
from torchfantom.terms.lanes import TensorLanes

_LEAST_COST = 100
_COST_PER_STATE_BYTE = 4  # a gain in plain torch makes a few temporaries the size of its lane
_CALLS = 2


class UserTerm(GrownTerm):
    foreign = True

    def __init__(
        self, start: Callable[[int], Lanes], n: int, device: torch.device, dtype: torch.dtype, *, monotone: bool
    ) -> None:
        super().__init__(n, device, dtype, Costs(_LEAST_COST, calls=_CALLS), monotone=monotone)
        self._start = start

    def prepare(self, items: torch.Tensor, meter: Meter) -> Term:
        """The size of a lane is all that shows how much work the user's code does."""
        cost = max(_COST_PER_STATE_BYTE * self.start(1).lane_bytes(0), _LEAST_COST)
        return self.changed(costs=self.costs._replace(gain=cost, add=cost))

    def start(self, lanes: int) -> Lanes:
        return self._start(lanes)


class UserLanes(TensorLanes):
    def __init__(
        self,
        gains: Callable[[torch.Tensor, torch.Tensor], torch.Tensor],
        add: Callable[[torch.Tensor, torch.Tensor], None],
        tensors: Sequence[torch.Tensor],
    ) -> None:
        super().__init__(*tensors)
        self._gains, self._add = gains, add

    def gains(self, lanes: Native, items: Native) -> Native:
        gains = self._gains(as_tensor(lanes), as_tensor(items))
        if gains.shape != (len(items),):
            raise ValueError(f"objective's state gave gains of shape {tuple(gains.shape)}. Return one for each pair.")
        return native(gains.detach())

    def add(self, lanes: Native, items: Native) -> None:
        self._add(as_tensor(lanes), as_tensor(items))
