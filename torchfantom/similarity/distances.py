"""What the distances between the points say about their scale: the median, the largest, and the precision they need."""

import math
from functools import partial

import numpy as np
import torch

from torchfantom.inputs.precision import is_ordinary, require_range
from torchfantom.matrices.effort import warn_if_long
from torchfantom.matrices.stored import Pair, Stored, each
from torchfantom.runtime.device import CPU, download, upload
from torchfantom.runtime.meter import Meter
from torchfantom.runtime.threads import split_on
from torchfantom.similarity.metrics import expanded, power_of_two
from torchfantom.similarity.nearness import Euclidean
from torchfantom.similarity.pairs import both_over, both_widened, centred, median_centred, peak_of

_MEDIAN_SAMPLE = 1000
_RESOLUTION_SAMPLE = 64
_BLOCK_ROWS, _LEAST_BLOCK_ROWS = 128, 16
_BLOCK_ENTRIES = 2**22
_BLOCKS_PER_ROUND = 8
_WORTH_COPYING = 0.9  # the share of the rivals that are left, below which the rest are dropped
_LAST_DIGITS = 4  # in eps of a row's largest entry
# The fewest steps of rounding that the squared distance between near points should span, beside the largest.
_RESOLVED = {torch.float32: 2**7, torch.float64: 2**4}


def median_distance(pair: Pair) -> float:
    """The median distance within a seeded sample, leaving out pairs that coincide."""
    sample, scale = _at_unit_scale(_sample(pair, _MEDIAN_SAMPLE))
    squares = np.triu(_squares(sample), 1) if sample[0] is sample[1] else _squares(sample)
    apart = np.sqrt(squares[squares > 0])
    median = scale * float(np.median(apart)) if len(apart) else 1.0
    if not math.isfinite(median):
        raise ValueError("data has rows so far apart that their distances overflow float64. Drop or clip the far rows.")
    return median


def euclidean_scale(pair: Pair) -> tuple[torch.dtype, float]:
    """The precision in which near points still differ beside the largest squared distance, and that distance."""
    narrow = pair[0].dtype == torch.float32
    moved = centred(pair)
    spread = peak_of(moved)
    if narrow and not is_ordinary(spread * spread):
        return euclidean_scale(both_widened(pair))
    require_range("data", spread, spread)
    largest = _largest_squared_distance(moved)
    if _resolves(pair, largest):
        return pair[0].dtype, largest
    if narrow:
        return euclidean_scale(both_widened(pair))
    raise ValueError(
        f"data has rows {math.sqrt(largest):.3g} apart, beside which float64 loses the distances between the others "
        "under metric='euclidean'. Drop or clip the far rows, or use metric='rbf'."
    )


def _resolves(pair: Pair, largest: float) -> bool:
    """Whether `largest` minus a small squared distance keeps enough of that distance."""
    dtype = pair[0].dtype
    sample = both_widened(_sample(pair, _RESOLUTION_SAMPLE))
    squares = _squares(sample)
    noise = _LAST_DIGITS * torch.finfo(dtype).eps * download(sample[0].row_peaks())[:, None]
    apart = np.sqrt(squares) > noise  # rows that differ only in their last digits are as good as equal
    if not apart.any():
        return True
    if dtype == torch.float32:  # float64 is only slower, so here even nearest neighbours have to be told apart
        small = np.quantile(np.where(apart, squares, np.inf).min(1), 0.5, method="lower")
    else:
        small = np.quantile(squares[apart], 0.25, method="lower")
    return bool(small >= _RESOLVED[dtype] * torch.finfo(dtype).eps * largest)


def _largest_squared_distance(pair: Pair) -> float:
    """Exact. Points are taken farthest from the centre first, and pairs that cannot set a record are skipped."""
    if not pair[0].n or not pair[1].n:
        return 0.0
    left_radius, left_order = pair[0].lengths().sort(descending=True)
    right_radius, right_order = pair[1].lengths().sort(descending=True)
    metric = expanded(pair, 0.0, -1.0)
    rivals = metric.right.take(right_order)
    step = min(max(_BLOCK_ENTRIES // len(right_order), _LEAST_BLOCK_ROWS), _BLOCK_ROWS)
    records, largest = [0.0], 0.0

    def compare(rows: torch.Tensor, rivals: Stored, chunk: slice) -> None:
        block = left_radius.new_empty(len(rows[chunk]), rivals.n)
        records.append(float(metric.left.inner_products(rows[chunk], rivals, block).max()))

    with Meter().bar("largest distance", len(left_order), "rows") as advance:
        for number, rows in enumerate(left_order.split(step * _BLOCKS_PER_ROUND)):
            reach = int((left_radius[number * step * _BLOCKS_PER_ROUND] + right_radius > math.sqrt(largest)).sum())
            if not reach:
                break
            if number == 1:
                pairs = float(torch.searchsorted(-right_radius, left_radius - math.sqrt(largest)).sum())
                remedy = "Use metric='rbf' or 'cosine', or pass a sample of the rows as targets=."
                warn_if_long(pairs, metric.left, "Finding the largest distance for metric='euclidean'", remedy)
            if reach < _WORTH_COPYING * rivals.n:
                rivals = rivals.take(torch.arange(reach, device=rivals.device))
            split_on(rows.device, partial(compare, rows, rivals), len(rows), step)
            largest = max(records)
            advance(len(rows))
    return largest


def _sample(pair: Pair, size: int) -> Pair:
    """Seeded, and on the CPU: it is measured in float64, at which most GPUs are slow."""
    random = np.random.default_rng(0)

    def draw(rows: Stored) -> Stored:
        return rows.take(upload(random.choice(rows.n, min(rows.n, size), replace=False), rows.device)).on_cpu()

    return each(pair, draw)


def _at_unit_scale(pair: Pair) -> tuple[Pair, float]:
    """The points over a scale at which the squares of their typical distances are in range, and that scale."""
    if not pair[0].n:
        return pair, 1.0
    # The rows' own sizes would mislead beside a large constant feature.
    offsets = torch.cat([rows.row_peaks() for rows in median_centred(_sample(pair, _RESOLUTION_SAMPLE))])
    typical = float(offsets[offsets > 0].median()) if offsets.any() else 1.0
    if is_ordinary(typical):
        return pair, 1.0
    scale = power_of_two(typical)
    return both_over(pair, scale), scale


def _squares(pair: Pair) -> np.ndarray:
    """Float64 `[items, targets]`: the squared distances, which are exactly 0 where points coincide."""
    metric = Euclidean(*median_centred(pair), 0.0, given=pair, squared=True)
    squares = metric.left.values.new_empty(pair[0].n, pair[1].n)
    rows = torch.arange(pair[0].n)
    split_on(CPU, lambda chunk: metric.distances(rows[chunk], squares[chunk]), len(rows), _BLOCK_ROWS)
    return squares.numpy()
