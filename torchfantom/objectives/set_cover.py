"""Covering concepts, surely or with some probability."""

from typing import Any

import torch

from torchfantom.inputs.arrays import as_vector
from torchfantom.kernels.terms import DISCOUNT, PRODUCT
from torchfantom.objectives.rowwise import OverMatrix, RowState
from torchfantom.objectives.state import State
from torchfantom.runtime.device import DeviceLike, resolve_device
from torchfantom.runtime.threads import own_threads
from torchfantom.similarity.source import read_nonnegative


class SetCover(OverMatrix):
    """The expected weight of the concepts covered: f(S) = Σ_c w_c (1 − Π_{j∈S} (1 − p_jc)).

    Args:
        membership: `[n, concepts]`, dense or sparse: 0 and 1, or the probability that an item covers a concept.
        weights: `[concepts]`, how much each concept counts.
        device: where to compute. By default a tensor's own device, else CUDA if there is one.

    >>> SetCover([[1, 1, 0], [0, 1, 1]])([0, 1])
    3.0
    """

    @own_threads()
    def __init__(self, membership: Any, *, weights: Any = None, device: DeviceLike = None) -> None:
        device = resolve_device(device, membership)
        matrix = read_nonnegative(membership, "membership", ("items", "concepts"), device, probabilities=True)
        super().__init__(matrix, monotone=True)
        if weights is not None:
            weights = as_vector(weights, "weights", matrix.width, "concepts", self.dtype, self.device)
        self._weights = weights

    def start(self, lanes: int) -> State:
        uncovered = self._matrix.new_state(lanes).add_(1 if self._weights is None else self._weights)
        return RowState(self._matrix, PRODUCT, DISCOUNT, uncovered)

    def _singletons(self, items: torch.Tensor) -> torch.Tensor | None:
        return self._matrix.sums(items) if self._weights is None else None
