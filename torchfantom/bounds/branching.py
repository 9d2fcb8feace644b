"""Tightening a nearly modular problem's bound by an integer program over its most promising items."""

import math
from typing import NamedTuple

import numpy as np

from torchfantom.bounds.polytope import Polytope, Solution
from torchfantom.kernels.ranking import top
from torchfantom.terms.contract import Cuts

_COLUMNS = 150
_WIDEST_GAP = 0.15  # of the bound's lead over f(∅): beyond it the cuts are loose, and whole items won't help
_MOST_OVERSTATED = 0.5  # of the gap: by how much the cuts may lie above the best set
_PROMISING, _OVERTIME = 0.2, 8.0  # a program that closes so much of the gap runs again, with so many times the work
_OFFSET_SLACK = 1e-11  # more than the rounding of adding the offset


class Branched(NamedTuple):
    bound: float
    columns: np.ndarray  # the positions in the pool of the best set under the cuts
    finished: bool  # whether more work could not lower this bound


def branch(
    polytope: Polytope, solution: Solution, chosen: np.ndarray, value: float, empty: float, allowance: float
) -> Branched | None:
    """`chosen` masks the best set, which is worth `value`. `None` if a program is of no use.

    A set with an item that the program does not see is bounded by that item's reduced cost.
    """
    cuts, gap = Cuts.join(solution.mixed), solution.bound - value
    offset, slopes = cuts.offsets.sum(), cuts.slopes.sum(0)
    overstated = offset + slopes[chosen].sum() - value
    loose = overstated > _MOST_OVERSTATED * gap or gap > _WIDEST_GAP * abs(solution.bound - empty)
    if loose or polytope.group is not None or 2 * np.count_nonzero(solution.shares) > _COLUMNS:
        return None
    order = top(solution.reduced, _COLUMNS + 1)
    count = int(np.clip((solution.reduced >= -gap).sum(), 1, _COLUMNS))
    beyond = solution.bound + min(solution.reduced[order[count]], 0) if count < len(order) else -math.inf
    columns, result = order[:count], None
    start = chosen[columns].astype(float)
    for work in (allowance, _OVERTIME * allowance):
        found = polytope.program(columns).branch(slopes[columns], start, work)
        if found is None:
            break
        most, start, finished = found
        within = offset + most + _OFFSET_SLACK * abs(offset)
        result = Branched(max(within, beyond), columns[start > 0], finished)
        open_gap = min(gap, solution.bound - offset - (slopes[columns] * start).sum())
        if finished or solution.bound - within < _PROMISING * open_gap or polytope.meter.expired:
            break
    return result
