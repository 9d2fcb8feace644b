"""Diversity as the volume that the chosen items span."""

import math
from typing import Any

import numpy as np
import torch

from torchfantom.inputs.scalars import as_number
from torchfantom.kernels.native import Native, as_tensor
from torchfantom.objectives.base import Objective, Rounding
from torchfantom.objectives.state import State, replay
from torchfantom.runtime.device import DeviceLike, upload
from torchfantom.runtime.memory import allocate
from torchfantom.runtime.meter import Meter
from torchfantom.runtime.threads import own_threads
from torchfantom.similarity.definite import CHECKED_WHOLE, require_pivots, require_semidefinite
from torchfantom.similarity.source import Source

_EPS = torch.finfo(torch.float64).eps
_TINY = torch.finfo(torch.float64).tiny


class LogDeterminant(Objective):
    """A set whose items point in different directions: f(S) = log det(s_SS + ridge · I).

    Similarities keep their signs. Only the chosen items' rows are computed, and a lane holds |S| × candidates numbers.

    Args:
        data: `[n, features]`; for `metric="precomputed"`, a positive semi-definite `[n, n]`.
        metric: "cosine", "dot", "rbf" or "precomputed". "euclidean" is not positive semi-definite.
        ridge: added to the diagonal. From 1 up, f is monotone and never negative.
        bandwidth, memory_budget, device: as for `FacilityLocation`.

    >>> round(LogDeterminant([[1.0, 0.0], [0.0, 1.0]])([0, 1]), 4)
    1.3863
    """

    _cost = 4

    @own_threads()
    def __init__(
        self,
        data: Any,
        *,
        metric: str = "cosine",
        ridge: float = 1.0,
        bandwidth: float | None = None,
        memory_budget: int | None = None,
        device: DeviceLike = None,
    ) -> None:
        self._ridge = as_number(ridge, "ridge")
        if isinstance(metric, str) and metric == "euclidean":
            raise ValueError("metric='euclidean' is not positive semi-definite, as LogDeterminant needs. Use 'rbf'.")
        source = Source(data, metric, bandwidth, memory_budget, device, signed=True)
        self._kernel = source.among_items("LogDeterminant")
        super().__init__(source.n, device=source.device, dtype=source.dtype, monotone=self._ridge >= 1)
        self._budget = source.budget
        self._diagonal = self._kernel.diagonal().double() + self._ridge  # [items]
        self._scale = float(self._diagonal.max()) if self.n else 0.0
        self._slack = require_semidefinite(self._kernel) if metric == "precomputed" else None
        self._items: torch.Tensor | None = None  # the candidates, if they are not all the items
        self._column_of: torch.Tensor | None = None

    def start(self, lanes: int) -> State:
        return _Cholesky(self, lanes)

    def _prepare(self, items: torch.Tensor, meter: Meter) -> Objective:
        if len(items) == self.n:
            return self
        column_of = torch.zeros(self.n, dtype=torch.int64, device=self.device)
        column_of[items] = torch.arange(len(items), device=self.device)
        return self._with(_items=items, _column_of=column_of)

    def _value(self, items: np.ndarray) -> float:
        state = self._prepare(upload(np.sort(items), self.device), Meter()).start(1)
        return float(replay(state, [items], self.device).sum())

    def _least_gains(self, items: np.ndarray) -> np.ndarray:
        least_pivot = self._ridge - (self._slack or 0.0)
        return np.full(len(items), math.log(least_pivot) if least_pivot > 0 else -np.inf)

    def _rounding(self, size: int) -> Rounding:
        # The computed factor is exact for a kernel that has moved by this much, which moves a pivot's logarithm by
        # at most that over the least eigenvalue.
        moved = (size + 1) * (self._kernel.error + (size + 16) * _EPS * self._scale)
        alone = self._diagonal[self._diagonal > 0]  # over the empty set, the pivots are the diagonal
        least = float(alone.min()) if not size and len(alone) else self._ridge - (self._slack or 0.0)
        return Rounding(4 * torch.finfo(self.dtype).eps, each=2 * moved / least if least > 2 * moved else np.inf)


class _Cholesky(State):
    """Each lane's Cholesky factor, continued to all candidates, so that a gain is the logarithm of a stored pivot."""

    def __init__(self, objective: LogDeterminant, lanes: int) -> None:
        self.objective = objective
        diagonal = objective._diagonal if objective._items is None else objective._diagonal[objective._items]
        self.pivots = diagonal.repeat(lanes, 1)  # [lanes, candidates]
        self.sizes = torch.zeros(lanes, dtype=torch.int64, device=objective.device)
        self.factor = self.pivots.new_zeros(lanes, 0, len(diagonal))  # [lanes, depth, candidates]
        super().__init__(self.pivots, self.sizes)

    def gains(self, lanes: torch.Tensor, items: torch.Tensor) -> torch.Tensor:
        return self._pivots(lanes, self._columns(items)).log_().to(self.objective.dtype)

    def add(self, lanes: torch.Tensor, items: torch.Tensor) -> None:
        objective, columns, sizes = self.objective, self._columns(items), self.sizes[lanes]
        depth = int(sizes.max())  # a host synchronisation: the factor may have to grow
        self._deepen(depth + 1)
        rows = objective._kernel.rows(items)
        residual = (rows if objective._items is None else rows[:, objective._items]).double()
        if depth:  # a weighted sum of each lane's own rows, which `embedding_bag` reads without gathering them
            own = lanes[:, None] * self.factor.shape[1] + torch.arange(depth, device=lanes.device)
            flat = self.factor.flatten(0, 1)
            residual -= torch.nn.functional.embedding_bag(
                own, flat, per_sample_weights=flat[own, columns[:, None]], mode="sum"
            )
        pivot = self._pivots(lanes, columns)[:, None]
        # An item within the span of the set, with no ridge, has only rounding left: it must not be magnified.
        row = torch.where(pivot > 64 * _EPS * objective._scale, residual * pivot.rsqrt(), 0)
        self.factor[lanes, sizes] = row
        self.pivots[lanes] -= row.square()
        self.pivots[lanes, columns] = torch.inf  # chosen, and so beyond the check below
        self.sizes[lanes] = sizes + 1
        if objective._slack is not None and objective.n > CHECKED_WHOLE:
            require_pivots(self.pivots[lanes], objective._ridge, objective._scale)

    def _pivots(self, lanes: torch.Tensor, columns: torch.Tensor) -> torch.Tensor:
        """No true pivot is below the ridge; rounding on duplicate rows must not take one there."""
        return self.pivots[lanes, columns].clamp_(min=max(self.objective._ridge, _TINY))

    def _columns(self, items: torch.Tensor) -> torch.Tensor:
        return items if self.objective._column_of is None else self.objective._column_of[items]

    def _deepen(self, depth: int) -> None:
        lanes, held, width = self.factor.shape
        if depth > held:
            factor = allocate((lanes, max(depth, 2 * held, 8), width), torch.float64, self.factor.device)
            used = self.sizes.nonzero()[:, 0]  # untouched lanes cost no memory on the CPU
            factor[used, :held] = self.factor[used]
            self.factor = factor

    def _copy(self, lanes: Native, source: Any, parents: Native) -> None:
        self._deepen(source.factor.shape[1])
        super()._copy(lanes, source, parents)
        self.factor[as_tensor(lanes), : source.factor.shape[1]] = source.factor[as_tensor(parents)]

    def _lane_bytes(self, size: int) -> int:
        return self.pivots[0].nbytes * (2 * size + 8)  # the factor doubles as it grows
