"""From the user's `data` and `metric` to a matrix."""

import math
from typing import Any

import numpy as np
import torch

from torchfantom import kernels
from torchfantom.inputs.arrays import as_csr, as_dense, is_sparse, require_finite, require_nonnegative
from torchfantom.inputs.scalars import as_count, as_number
from torchfantom.runtime.device import DeviceLike, resolve_device
from torchfantom.runtime.memory import Budget
from torchfantom.runtime.notices import warn
from torchfantom.similarity import metrics
from torchfantom.similarity.computed import Computed
from torchfantom.similarity.dense import Dense
from torchfantom.similarity.matrix import Matrix
from torchfantom.similarity.neighbors import keep_nearest
from torchfantom.similarity.shared_groups import SharedGroups
from torchfantom.similarity.sparse import Sparse

METRICS = ("cosine", "dot", "rbf", "euclidean", "precomputed")


class Source:
    """The checked arguments that objectives over a similarity have in common."""

    def __init__(
        self,
        data: Any,
        metric: str,
        bandwidth: float | None,
        memory_budget: int | None,
        device: DeviceLike,
        *,
        targets: Any = None,
        neighbors: int | None = None,
        signed: bool = False,
    ) -> None:
        if not isinstance(metric, str) or metric not in METRICS:
            raise ValueError(f"metric={metric!r} is unknown. Use one of {', '.join(map(repr, METRICS))}.")
        if bandwidth is not None and metric != "rbf":
            raise ValueError(f"bandwidth has no meaning for metric={metric!r}. Leave it out, or use metric='rbf'.")
        if targets is not None and metric == "precomputed":
            raise ValueError("targets has no meaning for metric='precomputed', whose columns are the targets. Drop it.")
        self.metric, self.signed = metric, signed
        self.bandwidth = None if bandwidth is None else as_number(bandwidth, "bandwidth", positive=True)
        self.neighbors = None if neighbors is None else as_count(neighbors, "neighbors", least=1)
        self.device = resolve_device(device, data)
        self.budget = as_budget(memory_budget, self.device)
        self.targets: torch.Tensor | None = None  # [targets, features]
        self.data: torch.Tensor | Matrix  # [items, features], or the similarity itself
        if metric == "precomputed":
            self.data = self._precomputed(data)
            self.n, self.dtype = self.data.n, self.data.dtype
            return
        self.data = as_dense(data, "data", ("items", "features"), self.device)
        if targets is not None:
            self.data, self.targets = _with_targets(self.data, targets)
        self.n, self.dtype = len(self.data), self.data.dtype
        self.largest = metrics.largest_squared_distance(self.data, self.targets) if metric == "euclidean" else 0.0

    def to_targets(self) -> Matrix:
        """`[items, targets]`."""
        return self._matrix(self.targets)

    def among_items(self, needed_by: str, groups: SharedGroups | None = None) -> Matrix:
        """`[items, items]`, each entry multiplied by the number of `groups` that its items share."""
        matrix = self._matrix(None)
        if matrix.n != matrix.width:
            shape = f"{matrix.n} x {matrix.width}"
            raise ValueError(f"data is {shape}, but {needed_by} compares items with each other. Pass a square matrix.")
        if groups is None:
            return matrix
        if isinstance(matrix, Computed):
            return Computed(matrix.metric, self.dtype, self.budget, groups)
        if isinstance(matrix, Sparse):
            scaled = Sparse(groups.scale(matrix.host), self.device)
            scaled.error = matrix.error * groups.most
            return scaled
        items = torch.arange(self.n, device=self.device)
        values = matrix.new_state(self.n)
        for chunk, block in matrix.blocks(items):
            values[chunk] = block * groups.shared(items[chunk])
        return Dense(values)

    def _matrix(self, targets: torch.Tensor | None) -> Matrix:
        matrix = self.data
        if isinstance(matrix, torch.Tensor):
            matrix = Computed(self._metric(matrix, targets), torch.float64 if self.signed else self.dtype, self.budget)
        return matrix if self.neighbors is None else keep_nearest(matrix, self.neighbors)

    def _metric(self, data: torch.Tensor, targets: torch.Tensor | None) -> metrics.Metric:
        if self.signed:  # determinants magnify rounding, and need only a few rows
            data = data.double()
        if self.metric == "rbf":
            return metrics.rbf(data, targets, self.bandwidth or metrics.median_distance(data, self.targets))
        if self.metric == "euclidean":
            return metrics.euclidean(data, targets, self.largest)
        return metrics.inner_product(data, targets, cosine=self.metric == "cosine", signed=self.signed)

    def _precomputed(self, data: Any) -> Matrix:
        matrix, negative, _ = _read_matrix(data, "data", ("items", "targets"), self.device)
        if not negative or self.signed:
            return matrix
        warn("data has negative similarities, which count as zero. Clip or shift them first to silence this warning.")
        if isinstance(matrix, Dense):
            return Dense(matrix.values.clamp(min=0))
        np.maximum(matrix.host.data, 0, out=matrix.host.data)  # a private copy
        matrix.host.eliminate_zeros()
        return Sparse(matrix.host, self.device)


def as_budget(memory_budget: int | None, device: torch.device) -> Budget:
    return Budget(device, None if memory_budget is None else as_count(memory_budget, "memory_budget", least=1))


def read_nonnegative(
    value: Any, name: str, axes: tuple[str, str], device: torch.device, *, probabilities: bool = False
) -> Matrix:
    matrix, below_zero, above_one = _read_matrix(value, name, axes, device)
    values = matrix.csr.values if isinstance(matrix, Sparse) else matrix.values
    if below_zero:
        require_nonnegative(values, name)
    if above_one and probabilities:
        raise ValueError(f"{name} has values above 1, up to {values.max():g}. Pass 0 and 1, or probabilities.")
    return matrix


def _read_matrix(
    value: Any, name: str, axes: tuple[str, str], device: torch.device
) -> tuple[Dense | Sparse, bool, bool]:
    """A finite matrix, as dense or sparse as it was given, and whether it has entries below 0 and above 1."""
    if is_sparse(value):
        host = as_csr(value, name, axes)
        return Sparse(host, device), host.data.min(initial=0) < 0, host.data.max(initial=0) > 1
    values = as_dense(value, name, axes, device, check=False)
    sums, below_zero, above_one = kernels.survey(values)  # one pass both checks the input and gives the first gains
    if not math.isfinite(sums.sum().item()):
        require_finite(values, name)
        raise ValueError(f"{name} is so large that its sums overflow {values.dtype}. Rescale it, or pass float64.")
    return Dense(values, row_sums=sums), below_zero, above_one


def _with_targets(data: torch.Tensor, targets: Any) -> tuple[torch.Tensor, torch.Tensor]:
    points = as_dense(targets, "targets", ("targets", "features"), data.device)
    if len(data) and len(points) and points.shape[1] != data.shape[1]:
        raise ValueError(f"targets has {points.shape[1]} features, but data has {data.shape[1]}. Embed both alike.")
    width = max(data.shape[1], points.shape[1])  # an empty list has no width of its own
    points = points.to(data.dtype).reshape(len(points), width)
    require_finite(points, f"targets, in {data.dtype},")
    return data.reshape(len(data), width), points
