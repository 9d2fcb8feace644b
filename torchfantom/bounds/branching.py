"""Tightening a nearly modular problem's bound by branching on its most promising items."""

import math
from typing import NamedTuple

import numpy as np

from torchfantom.bounds.polytope import Polytope, Solution
from torchfantom.bounds.tree import Tree
from torchfantom.kernels.ranking import top
from torchfantom.terms.contract import Cuts

_COLUMNS = 150
_WIDEST_GAP = 0.15  # of the bound's lead over f(∅): beyond it the cuts are loose, and whole items won't help
_MOST_OVERSTATED = 0.5  # of the gap: by how much the cuts may lie above the best set
_PROMISING, _OVERTIME = 0.6, 8.0  # a tree that closes so much of the gap goes on, with so many times the work
_TREE_SHARE = 2.0  # of the integer solver's work


class Branched(NamedTuple):
    bound: float
    columns: np.ndarray  # the positions in the pool of the best set under the cuts
    finished: bool  # whether more work could not lower this bound


def branch(
    polytope: Polytope,
    solution: Solution,
    chosen: np.ndarray,
    value: float,
    empty: float,
    allowance: float,
    is_integral: bool,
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
    columns = order[:count]
    program, start = polytope.program(columns), chosen[columns].astype(float)
    tree = Tree(program, offset, slopes[columns], is_integral)
    is_easy = False  # for the integer solver, which suggests that the tree is small
    for work in (allowance, _OVERTIME * allowance):
        if not is_easy:
            start, is_easy = program.improve(slopes[columns], start, work)
        reached = max(value, offset + slopes[columns] @ start)
        within = tree.search(start, max(reached, beyond), _TREE_SHARE * work)
        start = tree.best
        promising = is_easy or max(within, beyond) - reached <= (1 - _PROMISING) * (solution.bound - reached)
        if not (promising if tree.open else beyond > reached) or polytope.meter.expired:
            break
    return Branched(max(within, beyond), columns[start > 0], not tree.open)
