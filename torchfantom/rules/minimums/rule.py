"""The minimums of the size and of all groups, as one rule.

A lane must not use up what it needs to meet them. If no item serves two groups, each missing item needs a place of
its own, so it is enough to count the places. Budgets and overlapping groups take more: see `reserve.py`.
"""

from collections.abc import Sequence
from functools import cached_property, partial
from typing import TYPE_CHECKING

import numpy as np
import torch

from torchfantom.kernels import compiled
from torchfantom.kernels.cores import Core
from torchfantom.rules.budgets.rule import Budgets
from torchfantom.rules.contract import NewRuleMoves, Rule, Start, Tracker
from torchfantom.rules.counts.membership import PoolGroups
from torchfantom.rules.counts.rule import Counts
from torchfantom.rules.minimums.owed import Owed
from torchfantom.rules.minimums.reserve import Reserve, Reserved
from torchfantom.runtime.meter import Meter

if TYPE_CHECKING or compiled.LOADED:
    from torchfantom.rules.minimums._moves import MinimumMoves
    from torchfantom.rules.minimums._tracker import MinimumTracker, ReserveTracker

_BYTES_PER_GROUP = 12


class Minimums(Rule):
    name = "at_least"
    is_soft = True

    def __init__(self, least: int, counts: Counts, budgets: Budgets, *, others_are_linear: bool) -> None:
        self.least = least
        self.counts = counts
        self.membership = counts.membership
        self.budgets = budgets
        self.others_are_linear = others_are_linear

    @cached_property
    def is_partition(self) -> bool:
        """Whether no item is in two groups, of which limits count too."""
        return not self.membership.width or bool(np.diff(self.membership.starts).max(initial=0) <= 1)

    @property
    def needs_reserve(self) -> bool:
        return bool(self.budgets.count) or not self.is_partition

    def violation(self, items: np.ndarray) -> str | None:
        is_short = len(items) < self.least or (self.membership.width and self.counts.needs(items).any())
        return "it misses a minimum" if is_short else None

    def only(self, items: np.ndarray, n: int) -> Rule:
        parts = self.counts.only(items, n), self.budgets.only(items, n)
        return Minimums(self.least, *parts, others_are_linear=self.others_are_linear)

    def keeps_guarantee(self, include: np.ndarray) -> bool:
        return not self.violation(include)

    def track(self, start: Start, device: torch.device) -> Tracker:
        groups = PoolGroups(self.membership, start, device)
        if len(start.reserve):
            return Reserved(groups, self._reserve(start), start)
        most = start.most if self._counts_places else None
        return Owed(groups, self.counts.needs(start.base), self._least_beside(start.base), most)

    def track_compiled(self, start: Start) -> "MinimumTracker":
        starts, groups, _ = self.membership
        if len(start.reserve):
            return ReserveTracker(start, starts, groups, self._reserve(start))
        needs, least = self.counts.needs(start.base), self._least_beside(start.base)
        return MinimumTracker(start, starts, groups, needs, least, self._counts_places)

    def lane_bytes(self, pool: int) -> int:
        return _BYTES_PER_GROUP * self.membership.width + 2 * pool

    def excess(self, fixed: np.ndarray, chosen: np.ndarray, items: np.ndarray, meter: Meter) -> np.ndarray:
        minimums = self.counts.minimums
        table = self.membership.exchange_table(fixed, chosen, items, lambda counts: np.maximum(minimums - counts, 0))
        joins, leaves = np.append(np.ones(len(items)), 0), np.append(np.ones(len(chosen)), 0)
        sizes = len(fixed) + len(chosen) + np.subtract.outer(joins, leaves)
        meter.effort.tensors(calls=6, entries=table.size, passes=3)
        return table + np.maximum(self.least - sizes, 0)

    def compile_moves(self, core: Core) -> Sequence[NewRuleMoves]:
        needs, least = self.counts.needs(core.fixed), self._least_beside(core.fixed)
        if not (least or needs.any()):
            return ()
        member = self.membership.matrix(core.items)[:, needs > 0].sorted_indices()
        swaps_suffice = self.is_partition and self.others_are_linear
        return [partial(MinimumMoves, member, needs[needs > 0].astype(np.int64), least, swaps_suffice)]

    @cached_property
    def _counts_places(self) -> bool:
        return self.is_partition or bool(self.membership.degrees(self.counts.minimums > 0).max(initial=0) <= 1)

    def _least_beside(self, base: np.ndarray) -> int:
        return max(self.least - len(base), 0)

    def _reserve(self, start: Start) -> Reserve:
        return Reserve(
            membership=self.membership,
            member=self.membership.matrix(start.reserve),
            room=self.counts.room(start.base),
            needs=self.counts.needs(start.base),
            least=self._least_beside(start.base),
            costs=self.budgets.costs,
            left=self.budgets.left(np.concatenate([start.base, start.reserve])),
        )
