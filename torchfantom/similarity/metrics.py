"""The named similarities, each as a `Metric` in a precision that is accurate on the points."""

import math
from dataclasses import replace

import torch

from torchfantom.matrices.metric import Metric
from torchfantom.matrices.stored import Pair, Stored, each
from torchfantom.matrices.unit_rows import UnitRows
from torchfantom.runtime.device import extremes
from torchfantom.similarity.pairs import both_over, both_widened, centred, peak_of

# The error of an RBF similarity beyond which float32 gives way to float64, and float64 to the points' differences.
_RBF_ERROR = {torch.float32: 1e-3, torch.float64: 1e-6}
_RBF_BANDWIDTHS = 1e-12, 1e12  # between them, no square that matters leaves the range of float32


def inner_product(pair: Pair, *, cosine: bool, signed: bool) -> Metric:
    symmetric = pair[0] is pair[1]
    left, right = each(pair, Stored.normalized) if cosine else pair
    scale = 1.0 if cosine else _longest(left) * _longest(right)
    clip = not signed and (_has_negative(left) or (not symmetric and _has_negative(right)))
    return Metric(left, right, rounding_of(left, right) * scale, clip=clip, symmetric=symmetric, unit=cosine)


def signed_cosine(items: Stored, *, borrowed: bool = False) -> Metric | None:
    """In float64, for rows that need not be converted."""
    unit = UnitRows.of(items, borrowed=borrowed)
    if unit is None:
        return None
    return Metric(unit, unit, rounding_of(unit, unit), symmetric=True, unit=True, full=True)


def rbf(pair: Pair, bandwidth: float) -> Metric:
    """In the quickest of three ways that is accurate on these points."""
    dtype = pair[0].dtype
    if not _RBF_BANDWIDTHS[0] < bandwidth < _RBF_BANDWIDTHS[1]:
        scale = power_of_two(bandwidth)
        pair, bandwidth = both_over(pair, scale), bandwidth / scale
    factor = 0.5 / bandwidth / bandwidth
    moved = centred(pair)
    error = _expansion_error(moved, 0.0, factor)
    if moved[0].dtype == torch.float32 and not error <= _RBF_ERROR[torch.float32]:  # an overflow may have left NaN
        pair = both_widened(pair)
        moved = centred(pair)
        error = _expansion_error(moved, 0.0, factor)
    narrowing = 0.0 if moved[0].dtype == dtype else torch.finfo(dtype).eps
    if error <= _RBF_ERROR[moved[0].dtype]:
        return replace(expanded(moved, 0.0, factor), exponential=True, error=math.expm1(error) + narrowing)
    if not math.isfinite(peak_of(pair)):
        raise ValueError("data is so large beside the bandwidth that their ratio overflows float64. Drop its far rows.")
    error = 2 * rounding_of(*pair) + narrowing  # the exponent's error is relative, and x·exp(−x) is below 1
    return Metric(*pair, error, exponential=True, symmetric=pair[0] is pair[1], stretch=2 * factor, direct=True)


def euclidean(pair: Pair, largest: float) -> Metric:
    metric = expanded(centred(pair), largest, 1.0)
    return replace(metric, clip=True, error=2 * metric.error, top=largest)  # `largest` has been rounded too


def expanded(pair: Pair, offset: float, factor: float) -> Metric:
    """offset − factor · ‖x − y‖² as an inner product, for points that have been centred."""
    x, y = pair
    x_square = x.lengths().square_()
    y_square = x_square if y is x else y.lengths().square_()
    left = x.extended(2 * factor, torch.stack([offset - factor * x_square, torch.ones_like(x_square)], 1))
    right = y.extended(1.0, torch.stack([torch.ones_like(y_square), -factor * y_square], 1))
    return Metric(left, right, _expansion_error(pair, offset, factor), symmetric=y is x, stretch=2 * factor)


def power_of_two(size: float) -> float:
    """A number near `size` that divides without rounding."""
    return math.ldexp(0.5, math.frexp(size)[1])


def _expansion_error(pair: Pair, offset: float, factor: float) -> float:
    x, y = pair
    reach = 2 * _longest(x) if y is x else _longest(x) + _longest(y)
    return rounding_of(x, y, extra=2) * (abs(factor) * reach * reach + offset)


def _longest(rows: Stored) -> float:
    return extremes(rows.lengths())[1]


def _has_negative(rows: Stored) -> bool:
    return extremes(rows.values)[0] < 0


def rounding_of(left: Stored, right: Stored, extra: int = 0) -> float:
    """The worst relative error of an inner product over `extra` more features, with the normalising or centring."""
    return (max(left.max_row_entries, right.max_row_entries) + extra + 8) * torch.finfo(left.dtype).eps
