"""When a greedy run should list the entries above its levels. `_uncovered.pyx` says why that pays."""

from typing import TYPE_CHECKING

from torchfantom.kernels import compiled
from torchfantom.runtime.memory import Budget
from torchfantom.terms.contract import Lanes
from torchfantom.terms.rowsum.formula import RowSum

if TYPE_CHECKING or compiled.LOADED:
    from torchfantom.terms._grow import Gains
    from torchfantom.terms.coverage._uncovered import ListedComputedGains, ListedStoredGains

_LEAST_WIDTH = 2048  # shorter rows are quicker to read whole
_LEAST_SIZE = 10  # of the set, below which stored rows have too many entries left to be worth listing
_LEAST_REPAID = 200  # items of a set: a smaller one ends before lists of stored rows have paid
_SHORTER = 8  # a list pays when it is this many times shorter than the row
_COLUMN_BYTES = 4


def listed_gains(formula: RowSum, lanes: Lanes, budget: Budget) -> "Gains | None":
    """`None` if whole rows are quicker."""
    matrix = formula.matrix
    if lanes.size > 1 or matrix.stored_entries is not None or matrix.width < _LEAST_WIDTH:
        return None
    rows = matrix.compiled_rows()
    if rows is not None and lanes.most < _LEAST_REPAID:
        return None
    widest = matrix.width if rows is None else rows.widest
    entry_bytes = 2 * (_COLUMN_BYTES + matrix.dtype.itemsize)  # so that the lists take at most half the budget
    capacity = budget.grant(matrix.n * (widest // _SHORTER) * entry_bytes) // entry_bytes
    longest = min(widest // _SHORTER, 2 * capacity // max(matrix.n, 1))
    weights = None if formula.weights is None else formula.weights.numpy()
    levels = formula.levels(lanes)
    lists = matrix.n, levels[0].numpy(), weights, longest, capacity
    if rows is None or (unlisted := formula.compiled(lanes, levels)) is None:
        return ListedComputedGains(matrix.visit_tiles, matrix.cost, matrix.batch, *lists)
    return ListedStoredGains(unlisted, rows, _LEAST_SIZE * matrix.width // widest, *lists)
