"""Coverage that stops counting once a target has had enough."""

from typing import Any

import torch

from torchfantom.inputs.scalars import as_number
from torchfantom.kernels.terms import CAPPED, DRAIN
from torchfantom.objectives.base import Rounding
from torchfantom.objectives.rowwise import OverMatrix, RowState
from torchfantom.objectives.state import State
from torchfantom.runtime.device import DeviceLike
from torchfantom.runtime.meter import Meter
from torchfantom.runtime.threads import own_threads
from torchfantom.similarity.computed import Computed
from torchfantom.similarity.source import Source


class SaturatedCoverage(OverMatrix):
    """Each target counts similarity up to a share of its total: f(S) = Σ_i min(Σ_{j∈S} s_ij, saturation · Σ_j s_ij).

    Args:
        data: `[n, features]`; for `metric="precomputed"`, similarities `[n, targets]`, dense or sparse.
        saturation: the share of a target's similarity to all items at which it is satisfied.
        metric, neighbors, bandwidth, memory_budget, device: as for `FacilityLocation`.

    >>> SaturatedCoverage([[1.0], [1.0]], saturation=0.25)([0])
    1.0
    """

    @own_threads()
    def __init__(
        self,
        data: Any,
        *,
        metric: str = "cosine",
        saturation: float = 0.1,
        neighbors: int | None = None,
        bandwidth: float | None = None,
        memory_budget: int | None = None,
        device: DeviceLike = None,
    ) -> None:
        self._saturation = as_number(saturation, "saturation")
        source = Source(data, metric, bandwidth, memory_budget, device, neighbors=neighbors)
        super().__init__(source.to_targets(), monotone=True)
        self._budget = source.budget
        matrix, meter = self._matrix, Meter()
        if isinstance(matrix, Computed) and not matrix.factorises:  # the totals take all rows, so keep them if they fit
            matrix = matrix.prepare(torch.arange(self.n, device=self.device), meter, 1)
        self._caps = min(self._saturation, 1) * matrix.column_sums(meter)  # [targets]

    def start(self, lanes: int) -> State:
        return RowState(self._matrix, CAPPED, DRAIN, self._matrix.new_state(lanes).add_(self._caps))

    def _rounding(self, size: int) -> Rounding:
        rounding, matrix = super()._rounding(size), self._matrix
        moved = matrix.width * matrix.error * max(size, min(self._saturation, 1) * self.n)
        return rounding._replace(once=moved + rounding.relative * float(self._caps.sum()))
