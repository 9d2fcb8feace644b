"""Every metric as an inner product of suitably extended features, followed by one elementwise step."""

import math
from dataclasses import dataclass, replace

import numpy as np
import torch

from torchfantom.runtime.memory import allocate
from torchfantom.runtime.meter import Meter
from torchfantom.runtime.threads import callers_threads
from torchfantom.similarity.effort import warn_if_long

_MEDIAN_SAMPLE = 1000
_RBF_ERROR = 1e-3  # where float32 could move an RBF similarity by more, its distances are computed in float64


@dataclass(frozen=True)
class Metric:
    """s(i, j) from `left[i] · right[j]`: exponentiated, or cut off at zero, or as it is."""

    left: torch.Tensor  # [items, features]
    right: torch.Tensor  # [targets, features]
    error: float  # the most by which rounding may move a similarity
    exponential: bool = False
    clip: bool = False
    symmetric: bool = False
    unit: bool = False  # whether the features have length 1, or 0
    stretch: float = 0.0  # for a distance: `left` starts with the points times this, and ends in two extra features

    @property
    def factorises(self) -> bool:
        """Whether s is the inner product itself, so that sums of similarities are products with sums of features."""
        return not (self.exponential or self.clip)

    def finish(self, products: torch.Tensor) -> torch.Tensor:
        """Inner products to similarities, in place."""
        if self.exponential:
            return products.clamp_(max=0).exp_()
        return products.clamp_(min=0) if self.clip else products

    def diagonal(self) -> torch.Tensor:
        """`[items]`, for a symmetric metric. Ones are exact, or rounding would break their ties."""
        if self.exponential:
            return torch.ones_like(self.left[:, 0])
        if self.stretch:
            return (self.left * self.right).sum(1).clamp_(min=0)
        squares = torch.linalg.vector_norm(self.left, dim=1).square_()
        return squares.round_() if self.unit else squares

    def transposed(self) -> "Metric":
        return self if self.symmetric else replace(self, left=self.right, right=self.left)


def multiply(left: torch.Tensor, right: torch.Tensor, out: torch.Tensor) -> torch.Tensor:
    """`left @ right.T` at full precision, whatever TF32, bfloat16 or autocast setting the caller has chosen."""
    if left.dtype == torch.float32 and _reduced_precision(left.device):
        return out.copy_(left.double() @ right.double().T)
    if len(left) == 1 and left.is_cpu and left.dtype == torch.float32:
        # One row would take the matrix-vector routine, which rounds differently: duplicates would stop cancelling.
        return out.copy_(torch.mm(left.repeat(4, 1), right.T, out=out.new_empty(4, len(right)))[:1])
    return torch.mm(left, right.T, out=out)  # autocast leaves calls with `out` alone


def _reduced_precision(device: torch.device) -> bool:
    backend = torch.backends.cuda if device.type == "cuda" else torch.backends.mkldnn
    setting = getattr(getattr(backend, "matmul", None), "fp32_precision", None)
    if setting is None:  # torch before 2.9
        return torch.get_float32_matmul_precision() != "highest"
    return setting not in ("ieee", "none")


def inner_product(data: torch.Tensor, targets: torch.Tensor | None, *, cosine: bool, signed: bool) -> Metric:
    left = _unit(data) if cosine else data
    right = left if targets is None else _unit(targets) if cosine else targets
    scale = 1.0 if cosine else _longest(left) * _longest(right)
    _require_range(scale * max(len(left), len(right)), data.dtype)
    clip = not signed and (_has_negative(left) or (right is not left and _has_negative(right)))
    return Metric(left, right, _rounding(left) * scale, clip=clip, symmetric=targets is None, unit=cosine)


def rbf(data: torch.Tensor, targets: torch.Tensor | None, bandwidth: float) -> Metric:
    metric = _distance_metric(data, targets, 0.0, 0.5 / bandwidth / bandwidth)
    if metric.error > _RBF_ERROR and data.dtype == torch.float32:
        metric = rbf(data.double(), None if targets is None else targets.double(), bandwidth)
        return replace(metric, error=metric.error + torch.finfo(torch.float32).eps)
    return replace(metric, exponential=True, error=min(math.expm1(min(metric.error, 1)), 1))


def euclidean(data: torch.Tensor, targets: torch.Tensor | None, largest: float) -> Metric:
    metric = _distance_metric(data, targets, largest, 1.0)
    return replace(metric, clip=True, error=2 * metric.error)  # `largest` has been rounded too


def median_distance(data: torch.Tensor, targets: torch.Tensor | None) -> float:
    """The median distance within a seeded sample, leaving out pairs that coincide."""
    random = np.random.default_rng(0)

    def sample(points: torch.Tensor) -> torch.Tensor:
        rows = random.choice(len(points), min(len(points), _MEDIAN_SAMPLE), replace=False)
        return points[torch.as_tensor(rows, device=points.device)].double()

    with callers_threads():
        if targets is None:
            distances = torch.nn.functional.pdist(sample(data))
        else:
            distances = torch.cdist(sample(data), sample(targets), compute_mode="donot_use_mm_for_euclid_dist")
    apart = distances[distances > 0].numpy(force=True)
    return float(np.median(apart)) if len(apart) else 1.0


def largest_squared_distance(data: torch.Tensor, targets: torch.Tensor | None) -> float:
    """Exact. Points are taken farthest from the centre first, and pairs that cannot set a record are skipped."""
    if not len(data) or (targets is not None and not len(targets)):
        return 0.0
    metric = _distance_metric(data, targets, 0.0, -1.0)
    left_radius, left_order = metric.left[:, -2].sqrt().sort(descending=True)
    right_radius, right_order = metric.right[:, -1].sqrt().sort(descending=True)
    left, right = metric.left[left_order], metric.right[right_order]
    step, largest = max(2**22 // len(right), 16), 0.0
    with Meter().bar("largest distance", len(left), "rows") as advance, callers_threads():
        for start in range(0, len(left), step):
            reach = int((left_radius[start] + right_radius > math.sqrt(largest)).sum())
            if not reach:
                break
            if start == step:
                pairs = float(torch.searchsorted(-right_radius, left_radius - math.sqrt(largest)).sum())
                remedy = "Use metric='rbf' or 'cosine', or pass a sample of the rows as targets=."
                warn_if_long(pairs, left, "Finding the largest distance for metric='euclidean'", remedy)
            block = left[start : start + step]
            largest = max(largest, float(multiply(block, right[:reach], block.new_empty(len(block), reach)).max()))
            advance(len(block))
    return largest


def _distance_metric(data: torch.Tensor, targets: torch.Tensor | None, offset: float, factor: float) -> Metric:
    """offset − factor · ‖x − y‖². Centring the points keeps the expanded square from cancelling."""
    centre = data.mean(0) if len(data) else 0
    x = data - centre
    y = x if targets is None else targets - centre
    x_square, y_square = x.square().sum(1, keepdim=True), y.square().sum(1, keepdim=True)
    left = torch.cat([2 * factor * x, offset - factor * x_square, torch.ones_like(x_square)], 1)
    right = torch.cat([y, torch.ones_like(y_square), -factor * y_square], 1)
    reach = _longest(x) + _longest(y)
    scale = abs(factor) * reach * reach + offset
    _require_range(scale * max(len(left), len(right)), data.dtype)
    return Metric(left, right, _rounding(left) * scale, symmetric=targets is None, stretch=2 * factor)


def _unit(points: torch.Tensor) -> torch.Tensor:
    norms = torch.linalg.vector_norm(points, dim=1, keepdim=True)
    lengths = norms.numpy(force=True)
    if points.numel() and not 1e-15 < lengths.min() <= lengths.max() < 1e15:  # zero vectors, or squares out of range
        peaks = points.abs().amax(1, keepdim=True)
        points = points / peaks.masked_fill(peaks == 0, 1)
        norms = torch.linalg.vector_norm(points, dim=1, keepdim=True).clamp_(min=1)
    return torch.div(points, norms, out=allocate(points.shape, points.dtype, points.device, zero=False))


def _longest(points: torch.Tensor) -> float:
    return float(torch.linalg.vector_norm(points, dim=1).max()) if len(points) else 0.0


def _has_negative(points: torch.Tensor) -> bool:
    return bool(points.numel() and points.min().item() < 0)


def _rounding(features: torch.Tensor) -> float:
    """The worst relative error of an inner product, with the normalising or centring before it."""
    return (features.shape[1] + 8) * torch.finfo(features.dtype).eps


def _require_range(largest_sum: float, dtype: torch.dtype) -> None:
    if not largest_sum < torch.finfo(dtype).max:
        raise ValueError(f"data is so large that its similarities overflow {dtype}. Rescale it, or pass float64.")
