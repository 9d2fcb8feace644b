"""Diminishing returns on each feature."""

from collections.abc import Callable

import torch

from torchfantom.inputs.types import ArrayLike
from torchfantom.objectives.base import OverRows
from torchfantom.objectives.concave import as_curve
from torchfantom.runtime.device import DeviceLike
from torchfantom.runtime.meter import Meter
from torchfantom.runtime.threads import own_threads
from torchfantom.similarity.precomputed import WeightedTable
from torchfantom.terms.concave.term import Concave


class FeatureBased(OverRows):
    """A set with much of every feature: f(S) = Σ_d w_d g(Σ_{j∈S} x_jd). It needs no similarity, so it suits any n.

    Args:
        features: `[n, features]`, at least 0, dense or sparse. They are not rescaled.
        concave: g: "sqrt", "log1p", or an increasing concave function of a tensor.
        weights: `[features]`, how much each feature counts.
        device: where to compute. By default a tensor's own device, else CUDA if there is one.

    >>> FeatureBased([[4.0, 0.0], [0.0, 9.0]])([0, 1])
    5.0
    """

    @own_threads
    def __init__(
        self,
        features: ArrayLike,
        *,
        concave: str | Callable[[torch.Tensor], torch.Tensor] = "sqrt",
        weights: ArrayLike | None = None,
        device: DeviceLike = None,
    ) -> None:
        table = WeightedTable(features, "features", "features", weights, device)
        matrix = table.data
        largest = float(matrix.column_sums(Meter()).max()) if callable(concave) and matrix.width else 0.0
        curve = as_curve(concave, largest, matrix.device)
        super().__init__(Concave(matrix, curve, table.weights, largest), table, concave=concave)


def concave_of(objective: FeatureBased) -> str | Callable[[torch.Tensor], torch.Tensor]:
    """As it was given."""
    return objective._arguments["concave"]
