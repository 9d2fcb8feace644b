"""Every metric as an inner product of suitably extended features, followed by one elementwise step."""

import math
from dataclasses import dataclass, replace

import numpy as np
import torch

from torchfantom.runtime.device import extremes, upload
from torchfantom.runtime.memory import NUMPY_TYPES
from torchfantom.similarity import points
from torchfantom.similarity.dense import Dense
from torchfantom.similarity.points import Pair, Points
from torchfantom.similarity.products import inner_products, squared_distances
from torchfantom.similarity.sparse import Sparse

# The error of an RBF similarity beyond which float32 gives way to float64, and float64 to the points' differences.
_RBF_ERROR = {torch.float32: 1e-3, torch.float64: 1e-6}
_RBF_BANDWIDTHS = 1e-12, 1e12  # between them, no square that matters leaves the range of float32


@dataclass(frozen=True)
class Metric:
    """s(i, j) from `left[i] · right[j]`: exponentiated, or cut off at zero, or as it is."""

    left: Points  # [items, features]
    right: Points  # [targets, features]
    error: float  # the most by which rounding may move a similarity
    exponential: bool = False
    clip: bool = False
    symmetric: bool = False
    unit: bool = False  # whether the features have length 1, or 0
    full: bool = False  # whether all are known to have length 1
    stretch: float = 0.0  # for a distance: `left` starts with the points times this, and ends in two extra features
    direct: bool = False  # or else: they are the points, and −stretch · ‖left[i] − right[j]‖² / 2 is the product
    top: float = 1.0  # for a distance: the similarity of a point to itself
    foreign: bool = False  # whether it runs the user's code, which is called from the user's thread alone

    @property
    def factorises(self) -> bool:
        """Whether s is the inner product itself, so that sums of similarities are products with sums of features."""
        return not (self.exponential or self.clip)

    @property
    def factors(self) -> tuple[torch.Tensor, torch.Tensor] | None:
        """`left` and `right`, if the products are those of two dense matrices."""
        if self.direct or isinstance(self.left, Sparse) or isinstance(self.right, Sparse):
            return None
        return self.left, self.right

    def features(self) -> Dense | Sparse:
        """`left` as a matrix."""
        return self.left if isinstance(self.left, Sparse) else Dense(self.left)

    def products(self, items: torch.Tensor, out: torch.Tensor) -> torch.Tensor:
        """Fill `out`, `[pairs, targets]` of the features' type, with what `finish` takes."""
        if self.direct:
            return torch.mul(squared_distances(self.left, items, self.right), -self.stretch / 2, out=out)
        return inner_products(self.left, items, self.right, out)

    def finish(self, products: torch.Tensor) -> torch.Tensor:
        """Inner products to similarities, in place."""
        if self.exponential:
            return products.clamp_(max=0).exp_()
        return products.clamp_(min=0) if self.clip else products

    def diagonal(self) -> torch.Tensor:
        """`[items]`, for a symmetric metric. Ones are exact, or rounding would break their ties."""
        if self.exponential or self.stretch or self.full:
            return upload(np.full(self.left.shape[0], self.top, NUMPY_TYPES[self.left.dtype]), self.left.device)
        squares = points.lengths(self.left).square_()
        return squares.round_() if self.unit else squares

    def only(self, items: torch.Tensor | None, targets: torch.Tensor | None) -> "Metric":
        """Between some of the items and some of the targets. `None` stands for all."""
        left, right = points.some_of((self.left, self.right), items, targets)
        return replace(self, left=left, right=right, symmetric=self.symmetric and items is targets)

    def transposed(self) -> "Metric":
        return self if self.symmetric else replace(self, left=self.right, right=self.left)


def inner_product(pair: Pair, *, cosine: bool, signed: bool) -> Metric:
    symmetric = pair[0] is pair[1]
    left = points.unit(pair[0]) if cosine else pair[0]
    right = left if symmetric else points.unit(pair[1]) if cosine else pair[1]
    scale = 1.0 if cosine else _longest(left) * _longest(right)
    clip = not signed and (_has_negative(left) or (not symmetric and _has_negative(right)))
    return Metric(left, right, rounding_of(left, right) * scale, clip=clip, symmetric=symmetric, unit=cosine)


def cosine_of_few(items: Points) -> Metric | None:
    """The signed cosine among a short list in float64, such as each query brings to a log-determinant."""
    rows = points.few_unit_rows(items)
    return None if rows is None else Metric(rows, rows, rounding_of(rows, rows), symmetric=True, unit=True, full=True)


def rbf(pair: Pair, bandwidth: float) -> Metric:
    """In the quickest of three ways that is accurate on these points."""
    dtype = pair[0].dtype
    if not _RBF_BANDWIDTHS[0] < bandwidth < _RBF_BANDWIDTHS[1]:
        scale = power_of_two(bandwidth)
        pair, bandwidth = points.both_over(points.both_widened(pair), scale), bandwidth / scale
    factor = 0.5 / bandwidth / bandwidth
    moved = points.centred(pair)
    error = _expansion_error(moved, 0.0, factor)
    if moved[0].dtype == torch.float32 and not error <= _RBF_ERROR[torch.float32]:  # an overflow may have left NaN
        pair = points.both_widened(pair)
        moved = points.centred(pair)
        error = _expansion_error(moved, 0.0, factor)
    narrowing = 0.0 if moved[0].dtype == dtype else torch.finfo(dtype).eps
    if error <= _RBF_ERROR[moved[0].dtype]:
        return replace(expanded(moved, 0.0, factor), exponential=True, error=math.expm1(error) + narrowing)
    if not math.isfinite(max(map(points.peak, pair))):
        raise ValueError("data is so large beside the bandwidth that their ratio overflows float64. Drop its far rows.")
    error = 2 * rounding_of(*pair) + narrowing  # the exponent's error is relative, and x·exp(−x) is below 1
    return Metric(*pair, error, exponential=True, symmetric=pair[0] is pair[1], stretch=2 * factor, direct=True)


def euclidean(pair: Pair, largest: float) -> Metric:
    metric = expanded(points.centred(pair), largest, 1.0)
    return replace(metric, clip=True, error=2 * metric.error, top=largest)  # `largest` has been rounded too


def expanded(pair: Pair, offset: float, factor: float) -> Metric:
    """offset − factor · ‖x − y‖² as an inner product, for points that have been centred."""
    x, y = pair
    x_square = points.lengths(x).square_()
    y_square = x_square if y is x else points.lengths(y).square_()
    left = points.extended(x, 2 * factor, offset - factor * x_square, torch.ones_like(x_square))
    right = points.extended(y, 1.0, torch.ones_like(y_square), -factor * y_square)
    return Metric(left, right, _expansion_error(pair, offset, factor), symmetric=y is x, stretch=2 * factor)


def power_of_two(size: float) -> float:
    """A number near `size` that divides without rounding."""
    return math.ldexp(0.5, math.frexp(size)[1])


def _expansion_error(pair: Pair, offset: float, factor: float) -> float:
    x, y = pair
    reach = 2 * _longest(x) if y is x else _longest(x) + _longest(y)
    return rounding_of(x, y, extra=2) * (abs(factor) * reach * reach + offset)


def _longest(rows: Points) -> float:
    return extremes(points.lengths(rows))[1]


def _has_negative(rows: Points) -> bool:
    return extremes(points.values(rows))[0] < 0


def rounding_of(left: Points, right: Points, extra: int = 0) -> float:
    """The worst relative error of an inner product over `extra` more features, with the normalising or centring."""
    return (max(points.terms(left), points.terms(right)) + extra + 8) * torch.finfo(left.dtype).eps
