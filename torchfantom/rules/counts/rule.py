"""So many items from each group. Its minimums are kept by `minimums.rule`."""

from collections.abc import Hashable, Mapping, Sequence
from functools import cached_property, partial
from itertools import islice
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import scipy.sparse as sp
import torch

from torchfantom.inputs.labels import Groups
from torchfantom.kernels import compiled
from torchfantom.kernels.cores import Core
from torchfantom.rules.contract import LinearRows, NewRuleMoves, Rule, Start, Tracker
from torchfantom.rules.counts.membership import Membership, PoolGroups
from torchfantom.runtime.meter import Meter

if TYPE_CHECKING or compiled.LOADED:
    from torchfantom.rules.conflicts._kernels import ConflictMoves
    from torchfantom.rules.counts._kernels import CountMoves, CountTracker

UNLIMITED = 2**31 - 1
_MINIMUMS_SHOWN = 5
_BYTES_PER_GROUP = 4
_LARGEST_CONFLICT = 32  # items of a group that is treated as conflicts between them
_CONFLICTS_PER_ITEM = 2  # such groups, from which that pays


class PerGroup(NamedTuple):
    """A number for each group. `None` stands for no limit, or no minimum."""

    named: Mapping[Hashable, int | None]
    default: int | None

    def of(self, labels: Sequence[Hashable], none: int) -> np.ndarray:
        given = [self.named.get(label, self.default) for label in labels] if self.named else [self.default]
        numbers = np.array([none if number is None else min(number, UNLIMITED) for number in given], np.int32)
        return numbers if self.named else numbers.repeat(len(labels))

    def __str__(self) -> str:
        pairs = [f"{label!r}: {number}" for label, number in islice(self.named.items(), _MINIMUMS_SHOWN)]
        more = ", ..." * (len(self.named) > _MINIMUMS_SHOWN)
        return "{" + ", ".join(pairs) + more + "}" if self.named else str(self.default)


NO_MINIMUM = PerGroup({}, None)


class Counts(Rule):
    argument = "groups of GroupLimits"

    def __init__(
        self,
        membership: Membership,
        labels: Sequence[Hashable],
        limits: np.ndarray,
        minimums: np.ndarray,
        name: str,
        is_strict: bool = True,
    ) -> None:
        self.membership = membership
        self.labels = labels
        self.limits = limits  # [groups] int32
        self.minimums = minimums  # likewise
        self.is_limited = limits < UNLIMITED
        self.n = len(membership.starts) - 1
        self.name = name
        self.is_strict = is_strict

    @staticmethod
    def of(groups: Groups, limit: PerGroup, at_least: PerGroup = NO_MINIMUM, *, is_strict: bool = True) -> "Counts":
        limits, minimums = limit.of(groups.labels, UNLIMITED), at_least.of(groups.labels, 0)
        kept = np.flatnonzero((limits < UNLIMITED) | (minimums > 0))  # the groups that matter
        member = groups.member if len(kept) == len(limits) else groups.member[:, kept]
        wishes = f", at_least={at_least}" if minimums.any() else ""
        name = f"GroupLimits({member.shape[0]} items, {np.count_nonzero(limits < UNLIMITED)} limited groups{wishes})"
        labels = [groups.labels[group] for group in kept.tolist()]
        return Counts(Membership.of(member), labels, limits[kept], minimums[kept], name, is_strict)

    @staticmethod
    def none(n: int) -> "Counts":
        no_numbers = np.empty(0, np.int32)
        return Counts(Membership(np.zeros(n + 1, np.int64), np.empty(0, np.int64), 0), [], no_numbers, no_numbers, "")

    @classmethod
    def joined(cls, rules: Sequence["Counts"], n: int, device: torch.device) -> Sequence[Rule]:
        if len(rules) == 1:
            return rules
        membership = Membership.side_by_side([rule.membership for rule in rules])
        labels = [label for rule in rules for label in rule.labels]
        limits = np.concatenate([rule.limits for rule in rules])
        return [Counts(membership, labels, limits, np.concatenate([rule.minimums for rule in rules]), "GroupLimits")]

    @cached_property
    def limited_degrees(self) -> np.ndarray:
        """`[items]`: how many groups with a limit each is in."""
        return self.membership.degrees(self.is_limited)

    def room(self, base: np.ndarray) -> np.ndarray:
        """`[groups]`: what the base leaves of each limit."""
        return self.limits - self.membership.counts(base).astype(np.int32) if len(base) else self.limits

    def needs(self, base: np.ndarray) -> np.ndarray:
        """`[groups]`: how many more items each must have."""
        return np.maximum(self.minimums - self.membership.counts(base), 0)

    def admits_any(self, chosen: np.ndarray, items: np.ndarray) -> bool:
        """Whether one of the items is in a limited group, and in none that the chosen ones fill."""
        in_full = self.membership.degrees(self.room(chosen) <= 0)
        return bool(((self.limited_degrees[items] > 0) & (in_full[items] == 0)).any())

    def places_for(self, items: np.ndarray) -> int | None:
        """How many of the items the limits allow, if each is in one limited group."""
        if (self.limited_degrees[items] != 1).any():
            return None
        return int(np.minimum(self.membership.counts(items), self.limits)[self.is_limited].sum())

    def violation(self, items: np.ndarray) -> str | None:
        counts = self.membership.counts(items)
        for group in np.flatnonzero(counts > self.limits)[:1]:
            label = self.labels[group]
            return f"it has {counts[group]} items of the group {label!r}, whose limit is {self.limits[group]}"
        return None

    def only(self, items: np.ndarray, n: int) -> "Counts":
        starts, groups = self.membership.entries(items)
        kept = np.union1d(groups, np.flatnonzero(self.minimums))
        membership = Membership(starts, np.searchsorted(kept, groups), len(kept))
        labels = [self.labels[group] for group in kept]
        return Counts(membership, labels, self.limits[kept], self.minimums[kept], self.name, self.is_strict)

    def lowered(self, items: np.ndarray) -> "Counts":
        minimums = np.minimum(self.minimums, self.membership.counts(items)).astype(np.int32)
        return Counts(self.membership, self.labels, self.limits, minimums, self.name, self.is_strict)

    def p(self, items: np.ndarray, is_candidate: np.ndarray | bool) -> np.ndarray:
        return (self.limited_degrees[items] * is_candidate).max(-1, initial=0)

    def largest_set(self, base: np.ndarray, items: np.ndarray, most: int) -> int:
        places = int(self.room(base)[self.is_limited].sum(dtype=np.int64))
        return most if places >= most else min(most, places + int(np.count_nonzero(self.limited_degrees[items] == 0)))

    def track(self, start: Start, device: torch.device) -> Tracker | None:
        if not self.is_limited.any():
            return None
        return _Room(PoolGroups(self.membership, start, device), self.room(start.base))

    def track_compiled(self, start: Start) -> "CountTracker":
        return CountTracker(start, self.membership.starts, self.membership.groups, self.room(start.base))

    def lane_bytes(self, pool: int) -> int:
        return _BYTES_PER_GROUP * len(self.limits) + pool

    def excess(self, fixed: np.ndarray, chosen: np.ndarray, items: np.ndarray, meter: Meter) -> np.ndarray:
        meter.effort.tensors(calls=4, entries=len(items) * len(chosen), passes=2)
        return self.membership.exchange_table(fixed, chosen, items, lambda counts: np.maximum(counts - self.limits, 0))

    def compile_moves(self, core: Core) -> Sequence[NewRuleMoves]:
        room = self.room(core.fixed)
        sizes = self.membership.counts(core.items)
        binding = sizes > room
        if not binding.any():
            return ()
        member = self.membership.matrix(core.items)
        core.meter.effort.tensors(calls=4, entries=member.nnz)
        moves: list[NewRuleMoves] = []
        is_conflict = binding & (room <= 1) & (sizes <= _LARGEST_CONFLICT)
        if sizes[is_conflict].sum() > _CONFLICTS_PER_ITEM * len(core.items):
            moves.append(_as_conflicts(member[:, is_conflict], room[is_conflict], core.meter))
            binding &= ~is_conflict
        if binding.any():
            moves.append(partial(CountMoves, member[:, binding].sorted_indices(), room[binding].astype(np.int64)))
        return moves

    def linear_rows(self, base: np.ndarray, items: np.ndarray, gains: np.ndarray, most: int) -> LinearRows:
        room = np.minimum(self.room(base), self.membership.counts(items))
        return LinearRows(self.membership.matrix(items), room, self.needs(base))

    def has_conflicts(self, base: np.ndarray) -> bool:
        """Groups with one place left, if they overlap."""
        return bool(self.membership.degrees(self.room(base) == 1).max(initial=0) > 1)

    def conflicts(self, base: np.ndarray, items: np.ndarray, meter: Meter) -> np.ndarray:
        member = self.membership.matrix(items)[:, self.room(base) == 1]
        graph = _sharing(member).toarray()
        meter.effort.tensors(calls=6, entries=4 * member.nnz + np.count_nonzero(graph))
        return graph


def _sharing(member: sp.csr_array) -> sp.csr_array:
    """Bool `[items, items]`: the pairs of different items that share a group."""
    graph = member.astype(bool) @ member.astype(bool).T
    graph.setdiag(False)
    graph.eliminate_zeros()
    return graph


def _as_conflicts(member: sp.csr_array, room: np.ndarray, meter: Meter) -> NewRuleMoves:
    """Many small groups with room for one item or none. In a graph, one look tells whether an item is blocked."""
    graph = _sharing(member)
    meter.effort.tensors(calls=4, entries=graph.nnz)
    return partial(ConflictMoves, graph.sorted_indices(), member @ (room == 0) > 0)


class _Room(Tracker):
    def __init__(self, groups: PoolGroups, room: np.ndarray) -> None:
        self.groups = groups
        self.room = groups.for_lanes(room, UNLIMITED)
        super().__init__(self.room)

    def allows(self, lanes: torch.Tensor, places: torch.Tensor | None = None) -> torch.Tensor:
        return ~self.groups.any_of(lanes, places, self.room[lanes] <= 0)

    def add(self, lanes: torch.Tensor, places: torch.Tensor, took: torch.Tensor) -> None:
        self.room[lanes[:, None], self.groups.of(lanes, places)] -= took[:, None].int()
