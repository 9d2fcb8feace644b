"""The sweep's reduction in Triton. Importing this module needs Triton."""

from contextlib import nullcontext

import torch
import triton
import triton.language as tl

from torchfantom.kernels.triton_kernel import RUN, summand

# For each number of lanes that a program serves: its rows, and the targets that it reads at a time.
TILES = {1: (8, 512), 16: (4, 64), 128: (2, 32)}
_AS_THEY_COME = ["rows", "state", "weights", "sums", "items", "lanes", "width", "rows_step", "weights_step"]


@triton.jit(do_not_specialize=_AS_THEY_COME)
def table_kernel(
    rows: tl.tensor,
    state: tl.tensor,
    weights: tl.tensor,
    sums: tl.tensor,
    items: tl.tensor,
    lanes: tl.tensor,
    width: tl.tensor,
    rows_step: tl.tensor,
    weights_step: tl.tensor,
    TERM: tl.constexpr,
    WEIGHTED: tl.constexpr,
    LANES: tl.constexpr,
    ROWS: tl.constexpr,
    BLOCK: tl.constexpr,
) -> None:
    """One program sums a few rows of one problem, and reads each of them once for all its lanes.

    The steps are 1, or 0 if all problems share the rows or the weights.
    """
    row_tiles = tl.cdiv(items, ROWS)
    program = tl.program_id(0).to(tl.int64)
    problem = program // row_tiles
    item = (program % row_tiles) * ROWS + tl.arange(0, ROWS)
    lane = tl.program_id(1) * LANES + tl.arange(0, LANES)
    own_rows = rows + ((problem * rows_step * items + item) * width)[:, None]
    levels = state + ((problem * lanes + lane) * width)[:, None]
    total = tl.zeros([LANES, ROWS], tl.float64)
    start = 0
    while start < width:
        stop = tl.minimum(start + RUN * BLOCK, width)
        parts = tl.zeros([LANES, ROWS, BLOCK], sums.dtype.element_ty)
        while start < stop:
            column = start + tl.arange(0, BLOCK)
            inside = (column < width)[None, :]
            entry = tl.load(own_rows + column[None, :], mask=(item < items)[:, None] & inside, other=0)
            level = tl.load(levels + column[None, :], mask=(lane < lanes)[:, None] & inside, other=0)
            part = summand(entry[None, :, :], level[:, None, :], TERM)
            if WEIGHTED:
                weight = tl.load(weights + problem * weights_step * width + column, mask=column < width, other=0)
                part = part * weight[None, None, :]
            parts += part
            start += BLOCK
        total += tl.sum(parts, 2).to(tl.float64)
    places = ((problem * lanes + lane) * items)[:, None] + item[None, :]
    tl.store(sums + places, total.to(sums.dtype.element_ty), mask=(lane < lanes)[:, None] & (item < items)[None, :])


def gains(term: int, rows: torch.Tensor, state: torch.Tensor, weights: torch.Tensor | None) -> torch.Tensor:
    (problems, lanes, width), items = state.shape, rows.shape[1]
    sums = state.new_empty(problems, lanes, items)
    served = min((count for count in TILES if count >= lanes), default=max(TILES))
    tile_rows, block = TILES[served]
    # Triton launches on the current device's current stream, wherever the tensors are.
    with torch.cuda.device(state.device) if state.is_cuda else nullcontext():
        table_kernel[(problems * triton.cdiv(items, tile_rows), triton.cdiv(lanes, served))](
            rows.contiguous(),
            state.contiguous(),
            state if weights is None else weights.contiguous(),
            sums,
            items,
            lanes,
            width,
            int(len(rows) > 1),
            int(weights is not None and len(weights) > 1),
            TERM=term,
            WEIGHTED=weights is not None,
            LANES=served,
            ROWS=tile_rows,
            BLOCK=block,
        )
    return sums
