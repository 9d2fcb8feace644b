"""Which groups each item is in."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
import torch

from torchfantom.rules.contract import Start, at_places
from torchfantom.runtime.device import upload


class Membership(NamedTuple):
    """An item's groups are `groups[starts[item]:starts[item + 1]]`. Both are int64."""

    starts: np.ndarray  # [items + 1]
    groups: np.ndarray  # [entries]
    width: int  # the number of groups

    @staticmethod
    def of(member: sp.csr_array) -> "Membership":
        return Membership(member.indptr.astype(np.int64), member.indices.astype(np.int64), member.shape[1])

    @staticmethod
    def side_by_side(parts: Sequence["Membership"]) -> "Membership":
        everything = np.arange(len(parts[0].starts) - 1)
        return Membership.of(sp.hstack([part.matrix(everything) for part in parts], format="csr"))

    def entries(self, items: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The `starts` and `groups` of just these items."""
        lengths = self.starts[items + 1] - self.starts[items]
        starts = np.concatenate([[0], lengths.cumsum()])
        return starts, self.groups[np.arange(starts[-1]) + np.repeat(self.starts[items] - starts[:-1], lengths)]

    def matrix(self, items: np.ndarray) -> sp.csr_array:
        """`[items, groups]` of 1."""
        starts, groups = self.entries(items)
        return sp.csr_array((np.ones(len(groups)), groups, starts), shape=(len(items), self.width))

    def counts(self, items: np.ndarray) -> np.ndarray:
        """`[groups]`: how many of the items each has."""
        return np.bincount(self.entries(items)[1] if len(items) else items, minlength=self.width)

    def degrees(self, is_counted: np.ndarray) -> np.ndarray:
        """`[items]`: how many of the groups under this mask each is in."""
        totals = self.starts if is_counted.all() else np.append(0, is_counted[self.groups].cumsum())[self.starts]
        return totals[1:] - totals[:-1]

    def exchange_table(
        self, fixed: np.ndarray, chosen: np.ndarray, items: np.ndarray, excess_at: Callable[[np.ndarray], np.ndarray]
    ) -> np.ndarray:
        """`Rule.excess`, for a sum over groups of a function of each one's count."""
        counts = self.counts(np.r_[fixed, chosen])
        now = excess_at(counts)
        rise, fall = excess_at(counts + 1) - now, excess_at(counts - 1) - now
        joining, leaving = self.matrix(items), self.matrix(chosen)
        table = np.add.outer(np.append(joining @ rise, 0), np.append(leaving @ fall, 0)) + now.sum()
        table[:-1, :-1] -= (joining.multiply(rise + fall) @ leaving.T).toarray()  # a group that has both stays as it is
        return table


class PoolGroups:
    """A pool's groups in tensors. Items with fewer are padded with a spare group, which is the last."""

    def __init__(self, membership: Membership, start: Start, device: torch.device) -> None:
        self.rows = upload(start.rows, device)  # [lanes]
        groups = padded_groups(membership, start.items)
        self.numbers = np.arange(membership.width + 1)[None]  # [problems or 1, own groups]: the rule's numbers
        if len(groups) > 1 and groups[0].size < membership.width:  # each problem numbers only its own
            self.numbers = np.sort(groups.reshape(len(groups), -1))
            groups = np.stack([np.searchsorted(*pair) for pair in zip(self.numbers, groups, strict=True)])
        self.groups = upload(groups, device)  # [problems or 1, pool, memberships]

    def for_lanes(self, numbers: np.ndarray, spare: int) -> torch.Tensor:
        """A new `[lanes, own groups]`, from a number for each of the rule's groups and one for the spare group."""
        own = upload(np.append(numbers, spare).astype(np.int32)[self.numbers], self.rows.device)
        return own[self.rows * (len(own) > 1)]

    def any_of(self, lanes: torch.Tensor, places: torch.Tensor | None, is_marked: torch.Tensor) -> torch.Tensor:
        """Bool `[lanes, width]`: the items in a marked group, for a mask `[lanes, own groups]`."""
        groups = at_places(self.groups, self.rows[lanes], places)
        return is_marked.gather(1, groups.flatten(1).expand(len(lanes), -1)).unflatten(1, groups.shape[1:]).any(2)

    def of(self, lanes: torch.Tensor, places: torch.Tensor) -> torch.Tensor:
        """`[lanes, memberships]`."""
        return self.groups[self.rows[lanes], places]


def padded_groups(membership: Membership, items: np.ndarray) -> np.ndarray:
    """`[*items.shape, memberships]`, padded with the spare group."""
    starts, stops = membership.starts[items, None], membership.starts[items + 1, None]
    entries = starts + np.arange((stops - starts).max(initial=1))
    return np.append(membership.groups, membership.width)[np.where(entries < stops, entries, -1)]
