"""Diminishing returns on each feature."""

from collections.abc import Callable
from typing import Any

import torch

from torchfantom.inputs.arrays import as_vector
from torchfantom.kernels.terms import ADD
from torchfantom.objectives.base import Rounding
from torchfantom.objectives.concave import as_concave, at
from torchfantom.objectives.rowwise import OverMatrix, RowState
from torchfantom.objectives.state import State
from torchfantom.runtime.device import DeviceLike, resolve_device
from torchfantom.runtime.meter import Meter
from torchfantom.runtime.threads import own_threads
from torchfantom.similarity.source import read_nonnegative


class FeatureBased(OverMatrix):
    """A set with much of every feature: f(S) = Σ_d w_d g(Σ_{j∈S} x_jd). It needs no similarity, so it suits any n.

    Args:
        features: `[n, features]`, at least 0, dense or sparse. They are not rescaled.
        concave: g: "sqrt", "log1p", or an increasing concave function of a tensor.
        weights: `[features]`, how much each feature counts.
        device: where to compute. By default a tensor's own device, else CUDA if there is one.

    >>> FeatureBased([[4.0, 0.0], [0.0, 9.0]])([0, 1])
    5.0
    """

    @own_threads()
    def __init__(
        self,
        features: Any,
        *,
        concave: str | Callable[[torch.Tensor], torch.Tensor] = "sqrt",
        weights: Any = None,
        device: DeviceLike = None,
    ) -> None:
        matrix = read_nonnegative(features, "features", ("items", "features"), resolve_device(device, features))
        super().__init__(matrix, monotone=True)
        if weights is not None:
            weights = as_vector(weights, "weights", matrix.width, "features", self.dtype, self.device)
        self._weights, self._concave = weights, concave
        largest = float(matrix.column_sums(Meter()).max()) if callable(concave) and matrix.width else 0.0
        self._term, self._function = as_concave(concave, largest, self.device)
        total = matrix.width if weights is None else float(weights.sum())
        self._empty = total * at(self._function, 0, self.device)
        self._nonnegative = self._empty >= 0
        self._magnitude = abs(self._empty) + total * abs(at(self._function, largest, self.device))  # 0 for a named g
        self._cost = 4 * matrix.cost

    def start(self, lanes: int) -> State:
        return RowState(self._matrix, self._term, ADD, self._matrix.new_state(lanes), self._weights)

    def _rounding(self, size: int) -> Rounding:
        # A user's g is subtracted from itself, over sums that have been rounded once for each item.
        eps = torch.finfo(self.dtype).eps
        return super()._rounding(size)._replace(each=8 * eps * self._magnitude, once=size * eps * self._magnitude)
