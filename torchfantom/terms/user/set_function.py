"""The user's own function of a mask."""

from collections.abc import Callable

import numpy as np
import torch

from torchfantom.inputs.types import ArrayLike
from torchfantom.runtime.device import download, upload
from torchfantom.runtime.effort import TermCosts
from torchfantom.runtime.meter import Meter
from torchfantom.runtime.threads import callers_threads
from torchfantom.terms.contract import Lanes, Prices, TermState
from torchfantom.terms.defaults import GrownTerm

MaskFunction = Callable[[torch.Tensor], ArrayLike]
_MASK_ENTRIES = 2**20  # the most that one call of the function is handed
_COST_PER_ITEM = 16
_CALLS = 6


class UserFunction(GrownTerm):
    calls_user = True

    def __init__(
        self, function: MaskFunction, n: int, device: torch.device, *, monotone: bool, nonnegative: bool
    ) -> None:
        costs = TermCosts(_COST_PER_ITEM * n, add=_COST_PER_ITEM * n, calls=_CALLS)
        super().__init__(n, device, torch.float64, costs, monotone=monotone)
        self.function = function
        self.empty = self.value(np.empty(0, np.int64))
        self.nonnegative = (nonnegative or monotone) and self.empty >= 0

    def value(self, items: np.ndarray) -> float:
        return float(self.values(self._mask(items)))

    def values(self, mask: torch.Tensor) -> torch.Tensor:
        return self._evaluate(len(mask), lambda chunk: mask[chunk].to(self.device, copy=True))

    def start(self, lanes: Lanes) -> TermState:
        return _Masks(self, lanes.size)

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


class _Masks(TermState):
    def __init__(self, term: UserFunction, lanes: int) -> None:
        self.term = term
        self.masks = torch.zeros(lanes, term.n, dtype=torch.bool, device=term.device)  # [lanes, items]
        self.values = torch.full((lanes,), term.empty, dtype=torch.float64, device=term.device)  # [lanes]
        super().__init__(self.masks, self.values)

    def gains(self, lanes: torch.Tensor, items: torch.Tensor) -> torch.Tensor:
        return self.term.flipped(self.masks, lanes, items[:, None]) - self.values[lanes]

    def add(self, lanes: torch.Tensor, items: torch.Tensor, took: torch.Tensor) -> None:
        lanes = lanes[took]  # a host synchronisation, as is the function's call
        self.masks[lanes, items[took]] = True
        self.values[lanes] = self.term.values(self.masks[lanes])
