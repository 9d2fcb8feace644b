"""The graph cut of Eq. 2 and Eq. 3."""

from typing import Any

import numpy as np
import torch

from torchfantom.inputs.labels import as_groups
from torchfantom.inputs.scalars import as_number
from torchfantom.kernels.native import Native, as_tensor, native
from torchfantom.objectives.base import Objective, Rounding, Sum
from torchfantom.objectives.modular import Modular
from torchfantom.objectives.redundancy import Redundancy, redundancy_over
from torchfantom.objectives.state import NativeState, State
from torchfantom.runtime.device import DeviceLike, download, upload
from torchfantom.runtime.meter import Meter
from torchfantom.runtime.threads import own_threads
from torchfantom.similarity.shared_groups import SharedGroups
from torchfantom.similarity.source import Source


class GraphCut(Sum):
    """Items like the whole collection but unlike each other: f(S) = Σ_i Σ_{j∈S} s_ij − redundancy · Σ_{i,j∈S} s_ij.

    This is the paper's Eq. 2. With `groups` it is Eq. 3: s_ij is multiplied by the number of groups that i and j share.
    Non-negative features under "cosine" or "dot" need no n × n matrix.

    Args:
        data: `[n, features]`; for `metric="precomputed"`, similarities `[n, n]`, dense or sparse.
        redundancy: the weight of the penalty. Up to 1, f is never negative; up to 1/2 it is monotone if s is symmetric.
        groups: in any form that `GroupLimits` takes.
        metric, neighbors, bandwidth, memory_budget, device: as for `FacilityLocation`.

    >>> GraphCut([[1.0], [2.0], [3.0]], metric="dot")([0, 1])
    9.0
    """

    @own_threads()
    def __init__(
        self,
        data: Any,
        *,
        metric: str = "cosine",
        redundancy: float = 1.0,
        groups: Any = None,
        neighbors: int | None = None,
        bandwidth: float | None = None,
        memory_budget: int | None = None,
        device: DeviceLike = None,
    ) -> None:
        self._redundancy = redundancy = as_number(redundancy, "redundancy")
        self._source = source = Source(data, metric, bandwidth, memory_budget, device, neighbors=neighbors)
        self._groups = None if groups is None else as_groups(groups)
        shared = None
        if self._groups is not None:
            if (length := self._groups.member.shape[0]) != source.n:
                raise ValueError(f"groups has length {length}, but data has {source.n} items. Pass one entry for each.")
            shared = SharedGroups(self._groups.member, source.device)
        matrix = source.among_items("GraphCut", shared)
        self._penalty = redundancy_over(matrix)
        super().__init__([(1.0, _Totals(self._penalty)), (redundancy, self._penalty)])
        self._budget, self._nonnegative = source.budget, redundancy <= 1
        self._monotone = not redundancy or (matrix.symmetric and redundancy <= 0.5)


class _Totals(Objective):
    """Σ_i Σ_{j∈S} s_ij. It is modular, but only the candidates' scores are worth computing."""

    def __init__(self, penalty: Redundancy) -> None:
        super().__init__(penalty.n, device=penalty.device, dtype=penalty.dtype, monotone=True)
        self._penalty = penalty

    def start(self, lanes: int) -> State:
        return _TotalsOnDemand(self._penalty)

    def _prepare(self, items: torch.Tensor, meter: Meter) -> Objective:
        scores = torch.zeros(self.n, dtype=self.dtype, device=self.device)
        scores[items] = self._penalty.all_totals(items, meter)
        return Modular(scores)._with(_error=self._rounding(0))

    def _value(self, items: np.ndarray) -> float:
        return float(download(self._penalty.totals(upload(items, self.device))).sum())

    def _rounding(self, size: int) -> Rounding:
        return self._penalty._rounding(0)._replace(each=self.n * self._penalty._entry_error)


class _TotalsOnDemand(NativeState):
    def __init__(self, penalty: Redundancy) -> None:
        super().__init__()
        self.penalty = penalty

    def _gains(self, lanes: Native, items: Native) -> Native:
        return native(self.penalty.totals(as_tensor(items)))
