"""Maximizing a sum of terms, each the lowest of its cuts, over the linear relaxation of the constraints.

HiGHS only proposes multipliers. The bound is then worked out from them here, and holds whatever they are.
"""

import copy
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from torchfantom.bounds.cuts import Cuts
from torchfantom.bounds.program import Program
from torchfantom.engine.problem import CALL_COST, Pool

_SOLVE_COST, _COLUMN_COST = 100 * CALL_COST, 50_000  # the work of one call of HiGHS
_MOST_ROUNDS = 30
_SLACK = 1e-11  # of all the magnitudes in the bound: far more than float64's rounding of their sums


def top(values: np.ndarray, count: int) -> np.ndarray:
    """The positions of the `count` largest values, largest first."""
    positions = np.argpartition(-values, count)[:count] if count < len(values) else np.arange(len(values))
    return positions[np.argsort(-values[positions], kind="stable")]


class Solution(NamedTuple):
    bound: float
    shares: np.ndarray  # [items], the fractional set
    reduced: np.ndarray  # [items]; no set that has an item with reduced < 0 is worth more than bound + reduced
    mixed: list[Cuts]  # for each term, the one mixture of its cuts that proves the bound
    duals: np.ndarray  # [rows]


class Polytope:
    """`shares @ usage <= room` with shares in [0, 1]. Oracles are left out, which only raises the bound."""

    def __init__(self, pool: Pool) -> None:
        system, self.meter, self.most = pool.problem.system, pool.problem.meter, pool.most
        member = system.member(pool.items)
        binding = np.flatnonzero(np.bincount(member.indices, minlength=member.shape[1]) > pool.room.slots)
        costs, funds = system.costs[pool.items], pool.room.funds * (1 + _SLACK)
        dear = costs.sum(0) > funds
        rest = np.c_[costs[:, dear] / funds[dear], np.ones(len(pool.items))]
        member = member[:, binding]
        self.usage = sp.hstack([member, sp.csr_array(rest)], format="csr")  # [items, rows]: groups, knapsacks, size
        self.room = np.r_[pool.room.slots[binding], np.ones(dear.sum()), pool.most]  # [rows]
        self.group: np.ndarray | None = None  # [items], if sorting is all it takes; the size's row stands for none
        if not dear.any() and np.diff(member.indptr).max(initial=0) <= 1:
            self.group = self.usage.indices[self.usage.indptr[:-1]]

    def only(self, items: np.ndarray) -> "Polytope":
        """The same limits on the items at these positions."""
        part = copy.copy(self)
        part.usage, part.group = self.usage[items], None if self.group is None else self.group[items]
        return part

    def solve(self, terms: Sequence[Cuts], hint: Solution | None = None) -> Solution:
        """By column generation, starting from the items that look best under the multipliers of `hint`."""
        mixes = [np.eye(len(cuts.offsets))[-1] for cuts in terms]
        if self.group is not None and all(len(mix) == 1 for mix in mixes):
            return self._certify(terms, mixes, *self._sort(self.group, np.sum([cuts.slopes[0] for cuts in terms], 0)))
        shares, duals = (
            (np.zeros(self.usage.shape[0]), np.zeros(len(self.room))) if hint is None else (hint.shares, hint.duals)
        )
        best = latest = self._certify(terms, mixes, shares, duals)
        used = shares > 0
        for _ in range(_MOST_ROUNDS):
            waiting = np.flatnonzero(~used)
            count = 40 + 2 * min(self.most, 2 * int(used.sum()) + 500)
            used[waiting[top(latest.reduced[waiting], count)]] = True
            found = self._highs(terms, np.flatnonzero(used))
            if found is None:
                break
            latest = self._certify(terms, *found)
            best = latest if latest.bound <= best.bound else best._replace(shares=latest.shares)
            if np.maximum(latest.reduced[~used], 0).sum() <= 1e-6 * abs(latest.bound):
                break
        return best

    def estimate(self, terms: Sequence[Cuts], hint: Solution) -> tuple[float, np.ndarray]:
        """The worth and the shares of a good fractional set, for single cuts: quicker than `solve`, but no bound."""
        slopes: np.ndarray = np.sum([cuts.slopes[0] for cuts in terms], 0)
        self.meter.work += 10 * CALL_COST
        if self.group is not None:
            shares = self._sort(self.group, slopes)[0]
        else:
            # The best items at the hint's prices, and at lower and higher ones, as the true prices have moved.
            prices, count = self.usage @ hint.duals, 20 + self.most
            ranks = (top(slopes - factor * prices, count) for factor in (0.5, 1, 2))
            shares, columns = np.zeros(len(slopes)), np.unique(np.concatenate([hint.shares.nonzero()[0], *ranks]))
            self.meter.work += _SOLVE_COST // 2 + _COLUMN_COST * len(columns)
            shares[columns] = self.program(terms, columns).shares(self.meter.seconds_left)
        return float(sum(cuts.offsets[0] for cuts in terms) + (slopes * shares).sum()), shares

    def program(self, terms: Sequence[Cuts], columns: np.ndarray) -> Program:
        return Program(self.usage[columns], self.room, [Cuts(cuts.offsets, cuts.slopes[:, columns]) for cuts in terms])

    def _highs(
        self, terms: Sequence[Cuts], columns: np.ndarray
    ) -> tuple[list[np.ndarray], np.ndarray, np.ndarray] | None:
        self.meter.work += _SOLVE_COST + _COLUMN_COST * len(columns)
        found = self.program(terms, columns).relax(self.meter.seconds_left)
        if found is None:
            return None
        shares = np.zeros(self.usage.shape[0])
        mixes, shares[columns], duals = found
        return mixes, shares, duals

    def _sort(self, group: np.ndarray, slopes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Under one partition and a size, the best items are optimal, and the first that misses sets each price."""
        ranked = top(slopes, self.most if len(self.room) == 1 else len(slopes))
        ranked = ranked[slopes[ranked] > 0]
        by_group = np.argsort(group[ranked], kind="stable")
        groups, place = group[ranked[by_group]], np.empty(len(ranked), int)
        place[by_group] = np.arange(len(ranked)) - np.searchsorted(groups, groups)
        within, missed = ranked[place < self.room[group[ranked]]], ranked[place == self.room[group[ranked]]]
        price = slopes[within[self.most - 1]] if len(within) >= self.most else 0.0
        shares, duals = np.zeros(len(slopes)), np.zeros(len(self.room))
        shares[within[: self.most]] = 1
        duals[group[missed]] = np.maximum(slopes[missed] - price, 0)
        duals[-1] = price
        return shares, duals

    def _certify(
        self, terms: Sequence[Cuts], mixes: list[np.ndarray], shares: np.ndarray, duals: np.ndarray
    ) -> Solution:
        mixed = [
            Cuts((mix * cuts.offsets).sum(keepdims=True), (mix[:, None] * cuts.slopes).sum(0, keepdims=True))
            for mix, cuts in zip(mixes, terms, strict=True)
        ]
        reduced = sum(cuts.slopes[0] for cuts in mixed) - self.usage @ duals
        parts = [*(cuts.offsets[0] for cuts in mixed), (duals * self.room).sum(), np.maximum(reduced, 0).sum()]
        return Solution(float(sum(parts) + _SLACK * np.abs(parts).sum()), shares, reduced, mixed, duals)
