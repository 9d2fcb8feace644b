"""Shorter features whose inner products are no lower, so that most pairs are ruled out at a fraction of the cost.

With h the part of a row in a subspace and r the rest, x · y = h_x · h_y + r_x · r_y ≤ h_x · h_y + ‖r_x‖ ‖r_y‖.
That holds for any subspace, and is tightest for the one in which the rows differ most.
"""

from dataclasses import replace

import torch

from torchfantom.matrices.dense import Dense
from torchfantom.matrices.metric import Metric
from torchfantom.runtime.threads import split_on

_SHRINKAGE = 4
_LEAST_FEATURES = 32
_LEAST_ROWS_PER_FEATURE = 8  # with fewer, finding the subspace takes longer than it saves
_SAMPLE_PER_DIRECTION = 8
_BLOCK_ENTRIES = {"cpu": 2**17, "cuda": 2**24}
_SLACK = 16 * torch.finfo(torch.float64).eps  # of a squared length, for each feature: covers the rounding of ‖r‖²


def shortened(metric: Metric) -> Metric | None:
    """`None` unless the metric is an inner product of dense rows with each other, and they are many and long."""
    rows, others = metric.factors or (None, None)
    if rows is None or rows is not others:
        return None
    count, features = rows.shape
    if features < _LEAST_FEATURES or count < _LEAST_ROWS_PER_FEATURE * features:
        return None
    basis = _main_directions(rows, features // _SHRINKAGE - 1)
    short = rows.new_empty(count, features // _SHRINKAGE)

    def project(some: slice) -> None:
        block = rows[some].double()
        head = block @ basis
        whole = (1 + _SLACK * features) * torch.linalg.vector_norm(block, dim=1).square_()
        short[some, :-1] = head
        short[some, -1] = (whole - head.square_().sum(1)).clamp_(min=0).sqrt_()

    split_on(rows.device, project, count, max(_BLOCK_ENTRIES[rows.device.type] // features, 1))
    points = Dense(short)
    return replace(metric, left=points, right=points)


def _main_directions(rows: torch.Tensor, count: int) -> torch.Tensor:
    """Orthonormal float64 `[features, count]`, by one step of subspace iteration on a sample."""
    sample = rows[:: len(rows) // (_SAMPLE_PER_DIRECTION * count)].double()
    sample = sample / sample.abs().amax().clamp(min=torch.finfo(torch.float64).tiny)
    return torch.linalg.qr(sample.T @ (sample @ sample[::_SAMPLE_PER_DIRECTION][:count].T)).Q
