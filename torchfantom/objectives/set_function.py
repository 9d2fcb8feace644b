"""The user's own function of a mask."""

from collections.abc import Callable
from typing import Any

import numpy as np
import torch

from torchfantom.objectives.base import Objective
from torchfantom.objectives.state import State
from torchfantom.runtime.device import DeviceLike, download, upload
from torchfantom.runtime.threads import callers_threads

_MASK_ENTRIES = 2**20  # the most that one call of the function is handed


class SetFunction(Objective):
    """Any submodular function, written as a function of masks. `check_submodular` tests that it is one.

    Each gain costs one evaluation of the whole function. For speed, subclass `Objective` instead.

    Args:
        function: maps a bool tensor `[B, n]`, one set to a row, to finite values `[B]`.
        n: the number of items.
        monotone: promise that no gain is negative, which tightens `upper_bound`.
        nonnegative: promise that no value is negative, without which `guarantee` is `None`.
        device: where the masks are made. By default CUDA if there is one.

    >>> SetFunction(lambda mask: mask.sum(1).double().sqrt(), 10)([1, 3, 5, 7])
    2.0
    """

    def __init__(
        self,
        function: Callable[[torch.Tensor], Any],
        n: int,
        *,
        monotone: bool = False,
        nonnegative: bool = False,
        device: DeviceLike = None,
    ) -> None:
        if not callable(function):
            raise ValueError(f"function is a {type(function).__name__}, not callable. Pass a function of a mask.")
        super().__init__(n, device=device, dtype=torch.float64, monotone=monotone, nonnegative=nonnegative)
        self._function, self._cost = function, 16 * self.n
        self._empty = self._value(np.empty(0, np.int64))
        self._nonnegative = self._nonnegative and self._empty >= 0

    def start(self, lanes: int) -> State:
        return _Masks(self, lanes)

    def _value(self, items: np.ndarray) -> float:
        return float(self._values(self._mask(items)))

    def _values(self, mask: torch.Tensor) -> torch.Tensor:
        return self._evaluate(len(mask), lambda chunk: mask[chunk].to(self.device, copy=True))

    def _losses(self, items: np.ndarray) -> np.ndarray:
        chosen = upload(items, self.device)
        return self._value(items) - download(self._flipped(self._mask(items), torch.zeros_like(chosen), chosen))

    def _mask(self, items: np.ndarray) -> torch.Tensor:
        mask = torch.zeros(1, self.n, dtype=torch.bool, device=self.device)
        return mask.index_fill_(1, upload(items, self.device), True)

    def _flipped(self, masks: torch.Tensor, lanes: torch.Tensor, items: torch.Tensor) -> torch.Tensor:
        """The value of each lane's mask with one item flipped."""

        def build(chunk: slice) -> torch.Tensor:
            mask, place = masks[lanes[chunk]], items[chunk, None]
            return mask.scatter_(1, place, ~mask.gather(1, place))

        return self._evaluate(len(items), build)

    def _evaluate(self, count: int, build: Callable[[slice], torch.Tensor]) -> torch.Tensor:
        """`build` makes new masks, so the function may do with them as it likes."""
        values = torch.empty(count, dtype=torch.float64, device=self.device)
        step = max(_MASK_ENTRIES // max(self.n, 1), 1)
        for start in range(0, count, step):
            mask = build(slice(start, start + step))
            with callers_threads(), torch.no_grad():
                answer = torch.as_tensor(self._function(mask), dtype=torch.float64, device=self.device)
            if answer.shape != (len(mask),):
                shapes = f"shape {tuple(answer.shape)} for a mask of shape {tuple(mask.shape)}"
                raise ValueError(f"function returned {shapes}. Return one value for each row.")
            values[start : start + step] = answer
        if not values.isfinite().all():
            raise ValueError("function returned NaN or an infinite value. It must be finite for every set, ∅ included.")
        return values


class _Masks(State):
    def __init__(self, objective: SetFunction, lanes: int) -> None:
        self.objective = objective
        self.masks = torch.zeros(lanes, objective.n, dtype=torch.bool, device=objective.device)
        self.values = torch.full((lanes,), objective._empty, dtype=torch.float64, device=objective.device)
        super().__init__(self.masks, self.values)

    def gains(self, lanes: torch.Tensor, items: torch.Tensor) -> torch.Tensor:
        return self.objective._flipped(self.masks, lanes, items) - self.values[lanes]

    def add(self, lanes: torch.Tensor, items: torch.Tensor) -> None:
        self.masks[lanes, items] = True
        self.values[lanes] = self.objective._values(self.masks[lanes])
