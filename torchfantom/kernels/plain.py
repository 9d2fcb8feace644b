"""The kernels in plain torch: they run on every device, and are the reference for the fused ones."""

import torch

from torchfantom.kernels import terms
from torchfantom.kernels.terms import CSR, Rows, Survey, Term


def gains(
    term: Term, matrix: Rows, rows: torch.Tensor, state: torch.Tensor, lanes: torch.Tensor, weights: torch.Tensor | None
) -> torch.Tensor:
    if isinstance(matrix, CSR):
        pair, columns, values = entries(matrix, rows)
        parts = _term(term, values, state[lanes[pair], columns])
        parts = parts if weights is None else parts * weights[columns]
        # Unlike index_add, this adds in a fixed order on CUDA.
        lengths = matrix.starts[rows + 1] - matrix.starts[rows]
        return torch.segment_reduce(parts.double(), "sum", lengths=lengths, unsafe=True).to(state.dtype)
    block = 2**17 if state.device.type == "cpu" else 2**24  # temporaries that stay in cache, or fill a GPU
    step = max(block // max(state.shape[1], 1), 1)
    sums = state.new_empty(len(rows))
    for start in range(0, len(rows), step):
        chunk = slice(start, start + step)
        parts = _term(term, matrix[rows[chunk]], state[lanes[chunk]])
        sums[chunk] = (parts if weights is None else parts * weights).sum(1)
    return sums


def fold(update: int, matrix: Rows, rows: torch.Tensor, state: torch.Tensor, lanes: torch.Tensor) -> None:
    if isinstance(matrix, CSR):
        pair, columns, values = entries(matrix, rows)
        state[lanes[pair], columns] = _update(update, values, state[lanes[pair], columns])
    else:
        state[lanes] = _update(update, matrix[rows], state[lanes])


def survey(matrix: torch.Tensor) -> Survey:
    least, most = torch.stack(matrix.aminmax()).tolist() if matrix.numel() else (0, 0)
    return Survey(matrix.sum(1), least < 0, most > 1)


def entries(matrix: CSR, rows: torch.Tensor) -> tuple[torch.Tensor, torch.Tensor, torch.Tensor]:
    """For each stored entry of the given rows: its row's position in `rows`, its column and its value."""
    starts = matrix.starts[rows]
    lengths = matrix.starts[rows + 1] - starts
    pair = torch.repeat_interleave(lengths)  # a host synchronisation: the data decides the size of the result
    position = torch.arange(len(pair), device=rows.device) + (starts + lengths - lengths.cumsum(0))[pair]
    return pair, matrix.columns[position].long(), matrix.values[position]


def _term(term: Term, entry: torch.Tensor, state: torch.Tensor) -> torch.Tensor:
    if callable(term):
        gone = state.isinf()
        before = state.double().masked_fill(gone, 0)  # float64, because the difference cancels
        return (term(before + entry) - term(before)).masked_fill(gone, 0).to(state.dtype)
    if term == terms.EXCESS:
        return (entry - state).clamp_(min=0)
    if term == terms.CAPPED:
        return torch.minimum(entry, state)
    if term == terms.PRODUCT:
        return entry * state
    if term == terms.SQRT:
        return torch.where(entry > 0, entry / ((state + entry).sqrt() + state.sqrt()), 0)
    return (entry / (1 + state)).log1p_()


def _update(update: int, entry: torch.Tensor, state: torch.Tensor) -> torch.Tensor:
    if update == terms.MAX:
        return torch.maximum(state, entry)
    if update == terms.ADD:
        return state + entry
    if update == terms.DRAIN:
        return (state - entry).clamp_(min=0)
    return state * (1 - entry)
