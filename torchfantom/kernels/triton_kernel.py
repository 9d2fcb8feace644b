"""The gains reduction in Triton. Importing this module needs Triton."""

from contextlib import nullcontext

import torch
import triton
import triton.language as tl

from torchfantom.kernels import summands
from torchfantom.kernels.summands import CSR, Sums

_EXCESS = tl.constexpr(summands.EXCESS)
_CAPPED = tl.constexpr(summands.CAPPED)
_PRODUCT = tl.constexpr(summands.PRODUCT)
_SQRT = tl.constexpr(summands.SQRT)
# A program sums this many blocks in the data's own precision, and then adds their total in float64, which is slow on
# most GPUs. With the tree that joins a block, that is fewer than SUM_BLOCK roundings in a row.
RUN = tl.constexpr(summands.SUM_BLOCK // 8)
# Triton would build other code for other alignments and widths, which the self-check would not have seen.
_AS_THEY_COME = ["values", "starts", "columns", "rows", "levels", "lanes", "weights", "sums", "width", "stride"]


@triton.jit
def summand(entry: tl.tensor, before: tl.tensor, SUMMAND: tl.constexpr) -> tl.tensor:
    if SUMMAND == _EXCESS:
        part = tl.maximum(entry - before, 0)
    elif SUMMAND == _CAPPED:
        part = tl.minimum(entry, before)
    elif SUMMAND == _PRODUCT:
        part = entry * before
    elif SUMMAND == _SQRT:
        roots = tl.sqrt(before + entry) + tl.sqrt(before)  # 0 for denormals too, which the GPU's root may flush
        part = entry / tl.where(roots > 0, roots, 1)
    else:  # log1p: scaling by ratio / kept makes up for what the sum 1 + ratio has rounded away
        ratio = entry / (1 + before)
        kept = (1 + ratio) - 1
        part = tl.where(kept > 0, tl.log(1 + ratio) * (ratio / tl.where(kept > 0, kept, 1)), ratio)
    return part


@triton.jit(do_not_specialize=_AS_THEY_COME)
def gains_kernel(
    values: tl.tensor,
    starts: tl.tensor,
    columns: tl.tensor,
    rows: tl.tensor,
    levels: tl.tensor,
    lanes: tl.tensor,
    weights: tl.tensor,
    sums: tl.tensor,
    width: tl.tensor,
    stride: tl.tensor,
    SUMMAND: tl.constexpr,
    SPARSE: tl.constexpr,
    WEIGHTED: tl.constexpr,
    BLOCK: tl.constexpr,
) -> None:
    """One program sums one (lane, item) pair. Rows and lanes are int64, so no offset overflows 32 bits."""
    pair = tl.program_id(0)
    row = tl.load(rows + pair)
    level = levels + tl.load(lanes + pair) * stride
    if SPARSE:
        first = tl.load(starts + row)
        last = tl.load(starts + row + 1)
    else:
        first = row * width
        last = first + width
    total = tl.zeros([1], tl.float64)
    start = first
    while start < last:
        stop = tl.minimum(start + RUN * BLOCK, last)
        parts = tl.zeros([BLOCK], sums.dtype.element_ty)
        while start < stop:
            position = start + tl.arange(0, BLOCK)
            inside = position < last
            entry = tl.load(values + position, mask=inside, other=0)
            if SPARSE:  # noqa: SIM108 (older Triton compiles both arms of a conditional expression)
                column = tl.load(columns + position, mask=inside, other=0).to(tl.int64)
            else:
                column = position - first
            part = summand(entry, tl.load(level + column, mask=inside, other=0), SUMMAND)
            if WEIGHTED:
                part = part * tl.load(weights + column, mask=inside, other=0)
            parts += part
            start += BLOCK
        total += tl.sum(parts, 0).to(tl.float64)
    tl.store(sums + pair, tl.sum(total, 0).to(sums.dtype.element_ty))


def gains(sums: Sums, matrix: torch.Tensor | CSR, rows: torch.Tensor) -> torch.Tensor:
    summand_code, levels, lanes, weights = sums
    totals = levels.new_empty(len(rows))
    sparse = isinstance(matrix, CSR)
    starts, columns, values = matrix[:3] if sparse else (rows, rows, matrix)  # unused ones are not read
    # Triton launches on the current device's current stream, wherever the tensors are.
    with torch.cuda.device(levels.device) if levels.is_cuda else nullcontext():
        gains_kernel[(len(rows),)](
            values,
            starts,
            columns,
            rows.contiguous(),
            levels,
            lanes.contiguous(),
            levels if weights is None else weights,
            totals,
            levels.shape[1],
            levels.stride(0),
            SUMMAND=summand_code,
            SPARSE=sparse,
            WEIGHTED=weights is not None,
            BLOCK=128 if sparse else 1024,
        )
    return totals
