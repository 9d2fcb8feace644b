"""Diminishing returns on each feature."""

from collections.abc import Callable
from typing import Any

import numpy as np
import torch

from torchfantom.inputs.types import ArrayLike
from torchfantom.objectives.base import Builtin, Objective
from torchfantom.objectives.concave import as_curve
from torchfantom.runtime.device import DeviceLike, is_placed, resolve_device
from torchfantom.runtime.meter import Meter
from torchfantom.runtime.threads import own_threads
from torchfantom.similarity.precomputed import read_weighted
from torchfantom.terms.concave.term import Concave


class FeatureBased(Builtin):
    """A set with much of every feature: f(S) = Σ_d w_d g(Σ_{j∈S} x_jd). It needs no similarity, so it suits any n.

    Args:
        features: `[n, features]`, at least 0, dense or sparse. They are not rescaled.
        concave: g: "sqrt", "log1p", or an increasing concave function of a tensor.
        weights: `[features]`, how much each feature counts.
        device: where to compute. By default a tensor's own device, else CUDA if there is one.

    >>> FeatureBased([[4.0, 0.0], [0.0, 9.0]])([0, 1])
    5.0
    """

    _BUILT = (*Builtin._BUILT, "_matrix", "_weights", "_concave")

    @own_threads
    def __init__(
        self,
        features: ArrayLike,
        *,
        concave: str | Callable[[torch.Tensor], torch.Tensor] = "sqrt",
        weights: ArrayLike | None = None,
        device: DeviceLike = None,
    ) -> None:
        matrix, counts = read_weighted(features, "features", "features", weights, resolve_device(device, features))
        largest = float(matrix.column_sums(Meter()).max()) if callable(concave) and matrix.width else 0.0
        self._matrix, self._weights, self._concave = matrix, counts, concave
        super().__init__(
            Concave(matrix, as_curve(concave, largest, matrix.device), counts, largest), is_placed(device, features)
        )

    def _checked_arguments(self) -> dict[str, Any]:
        return self._matrix.as_argument("features") | {"concave": self._concave, "weights": self._weights}

    def _restricted(self, rows: np.ndarray) -> Objective:
        features = self._matrix.given_rows(rows)
        return FeatureBased(features, concave=self._concave, weights=self._weights, device=self.device)
