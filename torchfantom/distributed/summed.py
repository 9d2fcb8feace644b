"""An objective over the winners whose gains are sums of every rank's share."""

import itertools
import weakref
from typing import Any

import numpy as np
import torch

from torchfantom.distributed.star import Star
from torchfantom.kernels.native import Native
from torchfantom.objectives.base import Objective, Rounding
from torchfantom.objectives.state import State
from torchfantom.runtime.device import CPU


class Summed(Objective):
    """It lives on the leader. Changes to its states travel with the next request for gains: one exchange a round."""

    def __init__(self, star: Star, n: int, widest: int, dtype: torch.dtype) -> None:
        super().__init__(n, device=CPU, dtype=dtype, monotone=True)
        self._star, self._widest, self._cost = star, widest, widest
        self._batch = 64
        self._changes: list[tuple[Any, ...]] = []
        self._keys = itertools.count()

    def start(self, lanes: int) -> State:
        return _Remote(self, lanes)

    def _value(self, items: np.ndarray) -> float:
        return sum(self._star.ask("value", items))

    def _losses(self, items: np.ndarray) -> np.ndarray:
        return np.sum(self._star.ask("losses", items), 0)

    def _rounding(self, size: int) -> Rounding:
        return Rounding(np.inf)  # no bound is drawn from the winners alone


class _Remote(State):
    def __init__(self, objective: Summed, lanes: int) -> None:
        super().__init__()
        self.objective, self.key = objective, next(objective._keys)
        objective._changes.append(("start", self.key, lanes))
        weakref.finalize(self, objective._changes.append, ("drop", self.key))

    def gains(self, lanes: torch.Tensor, items: torch.Tensor) -> torch.Tensor:
        changes = self.objective._changes[:]
        del self.objective._changes[: len(changes)]
        shares = self.objective._star.ask("gains", changes, self.key, lanes.numpy(), items.numpy())
        return torch.from_numpy(np.sum(shares, 0))

    def add(self, lanes: torch.Tensor, items: torch.Tensor) -> None:
        self.objective._changes.append(("add", self.key, lanes.numpy().copy(), items.numpy().copy()))

    def _copy(self, lanes: Native, source: Any, parents: Native) -> None:
        self.objective._changes.append(
            ("copy", self.key, np.array(lanes.tolist()), source.key, np.array(parents.tolist()))
        )

    def _lane_bytes(self, size: int) -> int:
        return self.objective._widest * self.objective.dtype.itemsize
