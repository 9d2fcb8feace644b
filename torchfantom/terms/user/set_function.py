"""The user's own function of a mask."""

from collections.abc import Callable

import numpy as np
import torch

from torchfantom.inputs.types import ArrayLike
from torchfantom.kernels.native import Native, as_tensor, native
from torchfantom.runtime.device import download, upload
from torchfantom.runtime.effort import Costs
from torchfantom.runtime.meter import Meter
from torchfantom.runtime.threads import callers_threads
from torchfantom.terms.contract import Lanes, Prices
from torchfantom.terms.defaults import GrownTerm
from torchfantom.terms.lanes import TensorLanes

MaskFunction = Callable[[torch.Tensor], ArrayLike]
_MASK_ENTRIES = 2**20  # the most that one call of the function is handed
_COST_PER_ITEM = 16
_CALLS = 6


class Masks(GrownTerm):
    foreign = True

    def __init__(self, function: MaskFunction, n: int, device: torch.device, *, monotone: bool) -> None:
        # Each gain is a whole evaluation, so none is asked for just to fill a GPU's batch.
        costs = Costs(_COST_PER_ITEM * n, add=_COST_PER_ITEM * n, calls=_CALLS, gpu_batch=1)
        super().__init__(n, device, torch.float64, costs, monotone=monotone)
        self.function = function
        self.empty = self.value(np.empty(0, np.int64))

    def value(self, items: np.ndarray) -> float:
        return float(self.values(self._mask(items)))

    def values(self, mask: torch.Tensor) -> torch.Tensor:
        return self._evaluate(len(mask), lambda chunk: mask[chunk].to(self.device, copy=True))

    def start(self, lanes: int) -> Lanes:
        return _MaskLanes(self, lanes)

    def losses(self, chosen: np.ndarray) -> np.ndarray:
        return self.value(chosen) - download(self._each_flipped(self._mask(chosen), upload(chosen, self.device)))

    def exchange(self, chosen: np.ndarray, items: np.ndarray, meter: Meter) -> Prices:
        mask, value = self._mask(chosen), self.value(chosen)
        inside, outside = upload(chosen, self.device), upload(items, self.device)
        pairs = torch.cartesian_prod(outside, inside).view(-1, 2)
        swapped = torch.empty(len(pairs), dtype=torch.float64, device=self.device)
        for chunk in meter.in_strides("moves", len(pairs), self.costs.stride(self.device)):
            swapped[chunk] = self.flipped(mask, torch.zeros_like(pairs[chunk, 0]), pairs[chunk])
        gains, losses = self._each_flipped(mask, outside) - value, value - self._each_flipped(mask, inside)
        for table in (swapped, gains, losses):
            meter.effort.gains(self.costs, len(table))
        return Prices(gains, losses, swapped.view(len(items), len(chosen)) - value)

    def flipped(self, masks: torch.Tensor, lanes: torch.Tensor, items: torch.Tensor) -> torch.Tensor:
        """`[pairs]`: the value of each lane's mask with the items `[pairs, count]` flipped."""

        def build(chunk: slice) -> torch.Tensor:
            mask = masks[lanes[chunk]]
            return mask.scatter_(1, items[chunk], ~mask.gather(1, items[chunk]))

        return self._evaluate(len(items), build)

    def _each_flipped(self, mask: torch.Tensor, items: torch.Tensor) -> torch.Tensor:
        return self.flipped(mask, torch.zeros_like(items), items[:, None])

    def _mask(self, items: np.ndarray) -> torch.Tensor:
        mask = torch.zeros(1, self.n, dtype=torch.bool, device=self.device)
        return mask.index_fill_(1, upload(items, self.device), True)

    def _evaluate(self, count: int, build: Callable[[slice], torch.Tensor]) -> torch.Tensor:
        """`build` makes new masks, so the function may do with them as it likes."""
        values = torch.empty(count, dtype=torch.float64, device=self.device)
        step = max(_MASK_ENTRIES // max(self.n, 1), 1)
        for start in range(0, count, step):
            mask = build(slice(start, start + step))
            with callers_threads(), torch.no_grad():
                answer = torch.as_tensor(self.function(mask), dtype=torch.float64, device=self.device)
            if answer.shape != (len(mask),):
                shapes = f"shape {tuple(answer.shape)} for a mask of shape {tuple(mask.shape)}"
                raise ValueError(f"function returned {shapes}. Return one value for each row.")
            values[start : start + step] = answer
        if not values.isfinite().all():
            raise ValueError("function returned NaN or an infinite value. It must be finite for every set, ∅ included.")
        return values


class _MaskLanes(TensorLanes):
    def __init__(self, term: Masks, lanes: int) -> None:
        self.term = term
        self.masks = torch.zeros(lanes, term.n, dtype=torch.bool, device=term.device)  # [lanes, items]
        self.values = torch.full((lanes,), term.empty, dtype=torch.float64, device=term.device)  # [lanes]
        super().__init__(self.masks, self.values)

    def gains(self, lanes: Native, items: Native) -> Native:
        rows = as_tensor(lanes)
        return native(self.term.flipped(self.masks, rows, as_tensor(items)[:, None]) - self.values[rows])

    def add(self, lanes: Native, items: Native) -> None:
        rows = as_tensor(lanes)
        self.masks[rows, as_tensor(items)] = True
        self.values[rows] = self.term.values(self.masks[rows])
