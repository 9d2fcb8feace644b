"""The minimums as the sweep keeps them. `engine.ledger` explains the reserve; `rules.masks` the shapes."""

import numpy as np
import torch

from torchfantom.kernels.plain import take
from torchfantom.rules.masks import Mask, Seating
from torchfantom.rules.system import Room, System
from torchfantom.runtime.device import upload


class Needs:
    """What each lane still lacks."""

    def __init__(self, system: System, room: Room, items: np.ndarray, device: torch.device) -> None:
        self.seating = Seating.of(system, items, room.slots, device)
        self.first = upload(np.append(room.needs, 0).astype(np.int64), device)
        self.least = room.least

    def start(self, problems: int, lanes: int) -> None:
        self.of_groups = self.first.expand(problems, lanes, -1)  # [problems, lanes, groups + 1]
        self.of_size = self.first.new_full((problems, lanes, 1), self.least)

    def short(self) -> torch.Tensor:
        """Bool `[problems, lanes]`."""
        return (self.of_groups > 0).any(2) | (self.of_size[..., 0] > 0)

    def needed(self) -> torch.Tensor:
        """Bool `[problems, lanes, items]`: in a group that is short, or the set is too small even with those filled."""
        missing = self.of_groups.clamp(min=0).sum(2, keepdim=True)
        return self.seating.of_items(self.of_groups > 0).any(3) | (missing < self.of_size)

    def add(self, picks: torch.Tensor, took: torch.Tensor) -> None:
        count = -took.long()
        self.of_groups, self.of_size = self.seating.counted(self.of_groups, picks, count), self.of_size + count

    def keep(self, lanes: torch.Tensor) -> None:
        self.of_groups, self.of_size = self.of_groups.index_select(1, lanes), self.of_size.index_select(1, lanes)


class Reserved(Mask):
    """Each problem's `reserve` is `[problems, reserve]` positions among its items, dearest first and padded with −1.

    A last place, which has no groups and no cost, stands for joining beside the reserve.
    """

    def __init__(
        self,
        system: System,
        room: Room,
        items: np.ndarray,
        funds: np.ndarray,
        reserve: np.ndarray,
        device: torch.device,
    ) -> None:
        self.seating = seating = Seating.of(system, items, room.slots, device)
        self.costs = upload(system.costs[items], device)  # [problems, items, knapsacks]
        self.places = upload(np.pad(reserve, ((0, 0), (0, 1)), constant_values=-1), device)  # [problems, places]
        held, places, nowhere = (self.places >= 0)[..., None], self.places.clamp(min=0)[..., None], len(room.slots)
        self.own = Seating(torch.where(held, take(seating.groups, places), nowhere), seating.slots)
        self.own_costs = take(self.costs, places) * held  # [problems, places, knapsacks]
        self.needs = upload(np.append(room.needs, 0), device)
        shared = seating.groups[:, :, None, :, None] == self.own.groups[:, None, :, None, :]
        self.frees, self.refills = shared.any(4), shared.any(3)  # [problems, items, places, memberships]
        self.is_own = torch.arange(items.shape[1], device=device)[:, None] == self.places[:, None]
        self.funds, self.size = upload(funds, device), room.size

    def lane_bytes(self) -> int:
        return 4 * self.frees[0].numel() + (self.costs.shape[2] + 16) * self.is_own[0].numel()

    def start(self, problems: int, lanes: int) -> None:
        held, groups = (self.places >= 0)[:, None], self.own.groups.flatten(1)[:, None]
        counts = torch.zeros_like(self.seating.slots).repeat(len(groups), 1, 1)
        counts.scatter_add_(2, groups, torch.ones_like(groups))
        funds = (self.funds - self.own_costs.sum(1))[:, None]
        state = held, counts, funds, held.sum(2, keepdim=True)  # the last three are of the set and the reserve
        self.state = [tensor.expand(problems, lanes, -1) for tensor in state]

    def refused(self) -> torch.Tensor:
        held, counts, funds, size = self.state
        may_go = torch.cat([held[..., :-1], size < self.size], 2)[:, :, None]
        affordable = ((self.costs[:, :, None] - self.own_costs[:, None])[:, None] <= funds[:, :, None, None]).all(4)
        seated = (self.seating.of_items(counts < self.seating.slots)[:, :, :, None] | self.frees[:, None]).all(4)
        spared = self.own.of_items((counts > self.needs) | (self.needs == 0))
        replaced = (spared[:, :, None] | self.refills[:, None]).all(4)
        in_reserve = self.is_own[:, None] & held[:, :, None]
        # [problems, lanes, items, places]: 2 for an item's own place, and 1 for any other that it may take
        self.choices = (may_go & affordable & seated & replaced).byte().masked_fill_(in_reserve, 2)
        return self.choices.amax(3) == 0

    def add(self, picks: torch.Tensor, took: torch.Tensor) -> None:
        held, counts, funds, size = self.state
        place = take(self.choices, picks[..., None])[:, :, 0].argmax(2, keepdim=True)  # the first is the dearest
        counts = self.own.counted(self.seating.counted(counts, picks, took), place, -took.long())
        self.state = [
            held.scatter(2, place, held.gather(2, place) & ~took),
            counts,
            funds + (take(self.own_costs, place) - take(self.costs, picks)) * took,
            size + (took & ~held.gather(2, place)),
        ]
