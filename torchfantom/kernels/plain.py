"""The kernels in plain torch. They run on every device, and are the reference for the others.

`matrix` is `[items, targets]` and `levels` is `[lanes, targets]`. `rows` and `lanes` are int64 `[pairs]`.
"""

import torch

from torchfantom.kernels import summands
from torchfantom.kernels.summands import CSR, Summand, Sums

_BLOCK = {"cpu": 2**17, "cuda": 2**24}  # temporaries that stay in cache, or fill a GPU


def gains(sums: Sums, matrix: torch.Tensor | CSR, rows: torch.Tensor) -> torch.Tensor:
    summand, levels, lanes, weights = sums
    if isinstance(matrix, CSR) and levels.is_cpu:
        pair, columns, values = entries(matrix, rows)
        parts = _summands(summand, values, levels[lanes[pair], columns])
        parts = parts if weights is None else parts * weights[columns]
        return parts.new_zeros(len(rows), dtype=torch.float64).index_add_(0, pair, parts.double()).to(levels.dtype)
    widest = matrix.widest if isinstance(matrix, CSR) else levels.shape[1]
    step = max(_BLOCK[levels.device.type] // max(widest, 1), 1)
    totals = levels.new_empty(len(rows))
    for start in range(0, len(rows), step):
        some = slice(start, start + step)
        if isinstance(matrix, CSR):
            columns, values, is_stored = padded_entries(matrix, rows[some])
            parts = torch.where(is_stored, _summands(summand, values, levels[lanes[some, None], columns]), 0)
            totals[some] = (parts if weights is None else parts * weights[columns]).sum(1)
        else:
            own_levels = levels if len(levels) == 1 else levels.index_select(0, lanes[some])
            parts = _summands(summand, matrix.index_select(0, rows[some]), own_levels)
            totals[some] = (parts if weights is None else parts * weights).sum(1)
    return totals


def fold(update: int, rows: torch.Tensor, levels: torch.Tensor, lanes: torch.Tensor, took: torch.Tensor) -> None:
    """Update each of the distinct lanes that `took` its one of the dense `rows`, `[pairs, targets]`."""
    before = levels[lanes]
    levels[lanes] = torch.where(took[:, None], _updated(update, rows, before), before)


def fold_sparse(
    update: int, matrix: CSR, rows: torch.Tensor, levels: torch.Tensor, lanes: torch.Tensor, took: torch.Tensor
) -> None:
    """Likewise. The padding repeats a row's last entry, and so writes the same level again."""
    columns, values, is_stored = padded_entries(matrix, rows)
    before = levels[lanes[:, None], columns]
    levels[lanes[:, None], columns] = torch.where(
        took[:, None] & is_stored[:, :1], _updated(update, values, before), before
    )


def entries(matrix: CSR, rows: torch.Tensor) -> tuple[torch.Tensor, torch.Tensor, torch.Tensor]:
    """For each stored entry of the given rows: its row's position in `rows`, its column and its value."""
    starts = matrix.starts[rows]
    lengths = matrix.starts[rows + 1] - starts
    pair = torch.repeat_interleave(lengths)  # a host synchronisation: the data decides the size of the result
    position = torch.arange(len(pair), device=rows.device) + (starts + lengths - lengths.cumsum(0))[pair]
    return pair, matrix.columns[position].long(), matrix.values[position]


def padded_entries(matrix: CSR, rows: torch.Tensor) -> tuple[torch.Tensor, torch.Tensor, torch.Tensor]:
    """`[pairs, widest]`: the rows' columns, their values, and which of them are not padding. It reads nothing back."""
    positions = matrix.starts[rows, None] + torch.arange(matrix.widest, device=rows.device)
    last = matrix.starts[rows + 1, None] - 1
    within = torch.minimum(positions, last).clamp_(min=0)
    return matrix.columns[within].long(), matrix.values[within], positions <= last


def _summands(summand: Summand, entry: torch.Tensor, level: torch.Tensor) -> torch.Tensor:
    if callable(summand):
        gone = level.isinf()
        before = level.double().masked_fill(gone, 0)  # float64, because the difference cancels
        return (summand(before + entry) - summand(before)).masked_fill(gone, 0).to(level.dtype)
    if summand == summands.EXCESS:
        return (entry - level).clamp_(min=0)
    if summand == summands.CAPPED:
        return torch.minimum(entry, level)
    if summand == summands.PRODUCT:
        return entry * level
    if summand == summands.SQRT:
        return torch.where(entry > 0, entry / ((level + entry).sqrt() + level.sqrt()), 0)
    return (entry / (1 + level)).log1p_()


def _updated(update: int, entry: torch.Tensor, level: torch.Tensor) -> torch.Tensor:
    if update == summands.MAX:
        return torch.maximum(level, entry)
    if update == summands.ADD:
        return level + entry
    if update == summands.DRAIN:
        return (level - entry).clamp_(min=0)
    return level * (1 - entry)
