"""The kernels in plain torch: they run on every device, and are the reference for the fused ones."""

import torch

from torchfantom.kernels import terms
from torchfantom.kernels.terms import CSR, Rows, Survey, Term
from torchfantom.runtime.device import extremes

_MANY = 2**12  # entries
_BLOCK = {"cpu": 2**17, "cuda": 2**24}  # temporaries that stay in cache, or fill a GPU


def gains(
    term: Term, matrix: Rows, rows: torch.Tensor, state: torch.Tensor, lanes: torch.Tensor, weights: torch.Tensor | None
) -> torch.Tensor:
    if isinstance(matrix, CSR):
        pair, columns, values = entries(matrix, rows)
        parts = summand(term, values, state[lanes[pair], columns])
        parts = parts if weights is None else parts * weights[columns]
        # Unlike index_add, this adds in a fixed order on CUDA.
        lengths = matrix.starts[rows + 1] - matrix.starts[rows]
        return torch.segment_reduce(parts.double(), "sum", lengths=lengths, unsafe=True).to(state.dtype)
    step = max(_BLOCK[state.device.type] // max(state.shape[1], 1), 1)
    sums = state.new_empty(len(rows))
    for start in range(0, len(rows), step):
        chunk = slice(start, start + step)
        parts = summand(term, matrix[rows[chunk]], state[lanes[chunk]])
        sums[chunk] = (parts if weights is None else parts * weights).sum(1)
    return sums


def table_gains(term: Term, rows: torch.Tensor, state: torch.Tensor, weights: torch.Tensor | None) -> torch.Tensor:
    """As `kernels.table` describes it, a block at a time."""
    (problems, lanes, width), items, block = state.shape, rows.shape[1], _BLOCK[state.device.type]

    def reduce(rows: torch.Tensor, state: torch.Tensor, weights: torch.Tensor | None) -> torch.Tensor:
        parts = summand(term, rows[:, None], state[:, :, None])
        return (parts if weights is None else parts.mul_(weights[:, None])).sum(3)

    if problems * lanes * items * width <= block:
        return reduce(rows, state, weights)
    sums = state.new_empty(problems, lanes, items)
    rows, weights = rows.expand(problems, -1, -1), None if weights is None else weights.expand(problems, -1, -1)
    item_step, problem_step = max(block // (lanes * width), 1), max(block // (lanes * width * items), 1)
    for some in (slice(first, first + problem_step) for first in range(0, problems, problem_step)):
        for part in (slice(first, first + item_step) for first in range(0, items, item_step)):
            sums[some, :, part] = reduce(rows[some, part], state[some], None if weights is None else weights[some])
    return sums


def take(table: torch.Tensor, picks: torch.Tensor) -> torch.Tensor:
    """Rows of a table `[..., rows, columns]` for `picks` `[..., count, 1]`. A first axis of length 1 serves all."""
    if table.ndim > 3 or picks.numel() * table.shape[2] < _MANY:
        return torch.take_along_dim(table, picks, -2)
    firsts = table.shape[1] * torch.arange(table.shape[0], device=table.device)[:, None, None]  # whole rows are quicker
    return table.flatten(0, 1).index_select(0, (picks + firsts).flatten()).unflatten(0, picks.shape[:2])


def products(left: torch.Tensor, right: torch.Tensor) -> torch.Tensor:
    """`[problems, rows of left, rows of right]`, where `right` may serve all problems."""
    if right.shape[0] < left.shape[0]:
        return products(left.reshape(1, -1, left.shape[2]), right).view(*left.shape[:2], -1)
    out = left.new_empty(*left.shape[:2], right.shape[1])
    return torch.bmm(left, right.mT, out=out)  # autocast leaves calls with `out` alone


def fold(update: int, matrix: Rows, rows: torch.Tensor, state: torch.Tensor, lanes: torch.Tensor) -> None:
    if isinstance(matrix, CSR):
        pair, columns, values = entries(matrix, rows)
        state[lanes[pair], columns] = updated(update, values, state[lanes[pair], columns])
    else:
        state[lanes] = updated(update, matrix[rows], state[lanes])


def survey(matrix: torch.Tensor) -> Survey:
    least, most = extremes(matrix)
    return Survey(matrix.sum(1), least < 0, most > 1)


def entries(matrix: CSR, rows: torch.Tensor) -> tuple[torch.Tensor, torch.Tensor, torch.Tensor]:
    """For each stored entry of the given rows: its row's position in `rows`, its column and its value."""
    starts = matrix.starts[rows]
    lengths = matrix.starts[rows + 1] - starts
    pair = torch.repeat_interleave(lengths)  # a host synchronisation: the data decides the size of the result
    position = torch.arange(len(pair), device=rows.device) + (starts + lengths - lengths.cumsum(0))[pair]
    return pair, matrix.columns[position].long(), matrix.values[position]


def summand(term: Term, entry: torch.Tensor, state: torch.Tensor) -> torch.Tensor:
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


def updated(update: int, entry: torch.Tensor, state: torch.Tensor) -> torch.Tensor:
    if update == terms.MAX:
        return torch.maximum(state, entry)
    if update == terms.ADD:
        return state + entry
    if update == terms.DRAIN:
        return (state - entry).clamp_(min=0)
    return state * (1 - entry)
