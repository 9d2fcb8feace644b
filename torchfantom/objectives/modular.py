"""A plain sum of scores."""

from numbers import Real
from typing import Any

import numpy as np
import torch

from torchfantom.inputs.arrays import as_dense
from torchfantom.inputs.scalars import plain
from torchfantom.kernels.native import Native, native
from torchfantom.objectives.base import Objective, Rounding
from torchfantom.objectives.state import NativeState, State
from torchfantom.runtime.device import DeviceLike, download, resolve_device, upload
from torchfantom.runtime.threads import own_threads


class Modular(Objective):
    """Each item has a worth of its own, such as its relevance to a query: f(S) = Σ_{j∈S} score_j.

    Args:
        scores: `[n]`, of any sign.
        device: where to compute. By default a tensor's own device, else CUDA if there is one.

    >>> Modular([3.0, -1.0, 2.0])([0, 2])
    5.0
    """

    _cost = 1
    _error = Rounding(0.0)

    @own_threads()
    def __init__(self, scores: Any, *, device: DeviceLike = None) -> None:
        self._scores = as_dense(scores, "scores", ("items",), resolve_device(device, scores)).clone()
        monotone = bool((self._scores >= 0).all())
        super().__init__(len(self._scores), device=self._scores.device, dtype=self._scores.dtype, monotone=monotone)

    def start(self, lanes: int) -> State:
        return _Scores(self._scores)

    def __mul__(self, weight: float) -> Objective:
        if isinstance(plain(weight), Real) and weight < 0:  # the one objective whose negative is submodular too
            return Modular(-self._scores) * -weight
        return super().__mul__(weight)

    def _value(self, items: np.ndarray) -> float:
        return float(self._losses(items).sum())

    def _losses(self, items: np.ndarray) -> np.ndarray:
        return download(self._scores[upload(items, self.device)])

    def _least_gains(self, items: np.ndarray) -> np.ndarray:
        return self._losses(items)

    def _rounding(self, size: int) -> Rounding:
        return self._error


class _Scores(NativeState):
    def __init__(self, scores: torch.Tensor) -> None:
        super().__init__()
        self.scores = native(scores)  # [items]

    def _gains(self, lanes: Native, items: Native) -> Native:
        return self.scores[items]
