"""A lane's reserve: items that would complete its set to one that meets the minimums.

An item may join only if it fits beside the reserve, or in the place of one of its items, which is then released.
Releasing the dearest one that can go keeps the reserve the cheapest completion. So under one partition, a size and one
budget, no item is refused without need. Only a single problem has a reserve.
"""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
import torch

from torchfantom.rules.contract import Start
from torchfantom.rules.counts.membership import Membership, PoolGroups, padded_groups
from torchfantom.rules.counts.rule import UNLIMITED
from torchfantom.rules.minimums.owed import Owed
from torchfantom.runtime.device import upload

_BLOCK_ENTRIES = 2**24


class Reserve(NamedTuple):
    """The linear limits and minimums, beyond the base."""

    membership: Membership
    member: sp.csr_array  # [reserve, groups]
    room: np.ndarray  # [groups]
    needs: np.ndarray  # [groups]
    least: int
    costs: np.ndarray  # [items, knapsacks]
    left: np.ndarray  # [knapsacks], beyond the reserve too


class Reserved(Owed):
    """Positions are dearest first. A last one, with no groups and no cost, stands for joining beside it."""

    def __init__(self, groups: PoolGroups, reserve: Reserve, start: Start) -> None:
        super().__init__(groups, reserve.needs, reserve.least, None)
        device = groups.rows.device
        lanes = len(start.problems)
        spare = reserve.membership.width
        last = ((0, 1), (0, 0))
        self.largest = start.most
        self.items = upload(start.items[0], device)  # [pool]
        self.costs = upload(reserve.costs[start.items[0]], device)  # [pool, knapsacks]
        self.own_items = upload(np.append(start.reserve, -1), device)  # [positions]
        self.own_costs = upload(np.pad(reserve.costs[start.reserve], last), device)  # [positions, knapsacks]
        own_groups = np.pad(padded_groups(reserve.membership, start.reserve), last, constant_values=spare)
        self.own_groups = upload(own_groups, device)  # [positions, memberships]
        self.room = upload(np.append(reserve.room, UNLIMITED), device)  # [groups]
        self.needed = upload(np.append(reserve.needs, 0), device)  # [groups]
        self.holds = (self.own_items >= 0).repeat(lanes, 1)  # [lanes, positions]: those not yet released
        # These are of the set and the reserve together.
        self.counts = groups.for_lanes(reserve.member.sum(0), 0)  # [lanes, groups]
        self.left = upload(np.tile(reserve.left, (lanes, 1)), device)  # [lanes, knapsacks]
        self.tensors += self.holds, self.counts, self.left

    def confirms(self, lanes: torch.Tensor, places: torch.Tensor) -> torch.Tensor:
        each = self.own_groups.numel() * self.groups.groups.shape[2] + self.own_costs.numel()
        blocks = places.split(max(_BLOCK_ENTRIES // (len(lanes) * each), 1), 1)
        return torch.cat([self._choices(lanes, some).amax(2) > 0 for some in blocks], 1)

    def add(self, lanes: torch.Tensor, places: torch.Tensor, took: torch.Tensor) -> None:
        released = self._choices(lanes, places[:, None])[:, 0].argmax(1)  # the first of equal choices is the dearest
        self.holds[lanes, released] &= ~took
        self.counts[lanes[:, None], self.groups.of(lanes, places)] += took[:, None].int()
        self.counts[lanes[:, None], self.own_groups[released]] -= took[:, None].int()
        self.left[lanes] += (self.own_costs[released] - self.costs[places]) * took[:, None]
        super().add(lanes, places, took)

    def _choices(self, lanes: torch.Tensor, places: torch.Tensor) -> torch.Tensor:
        """`[lanes, width, positions]`: 2 for an item's own position, 1 for any other that it may take, and else 0."""
        holds = self.holds[lanes]
        counts = self.counts[lanes]
        groups = self.groups.groups[0][places]
        has_room = self.sizes[lanes] + holds.sum(1) < self.largest
        may_go = torch.cat([holds[:, :-1], has_room[:, None]], 1)[:, None]
        is_affordable = (self.costs[places][:, :, None] - self.own_costs <= self.left[lanes, None, None]).all(3)
        shared = groups[:, :, None, :, None] == self.own_groups[:, None]  # [lanes, width, positions, its, theirs]
        is_open = (counts < self.room).gather(1, groups.flatten(1)).view_as(groups)
        keeps_limits = (is_open[:, :, None] | shared.any(4)).all(3)
        can_spare = ((counts > self.needed) | (self.needed == 0))[:, self.own_groups]
        keeps_minimums = (can_spare[:, None] | shared.any(3)).all(3)
        is_own = (self.items[places][:, :, None] == self.own_items) & holds[:, None]
        return (may_go & is_affordable & keeps_limits & keeps_minimums).byte().masked_fill_(is_own, 2)
