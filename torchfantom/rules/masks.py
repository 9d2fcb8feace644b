"""The rules as the sweep keeps them: each has its state in tensors `[problems, lanes, ...]`, and gives a mask.

`items` are `[problems, items]` on the host, or `[1, items]` if all problems share them. `picks` and `took` are
`[problems, lanes, 1]`: each lane's pick among its problem's items, and whether it was taken. Nothing here reads a
value back from the device.
"""

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np
import torch

from torchfantom.kernels.plain import take
from torchfantom.rules.apart import Apart
from torchfantom.rules.kinds import UNLIMITED, Oracle
from torchfantom.rules.system import Room, System
from torchfantom.runtime.device import upload
from torchfantom.similarity.sheets import Scope, square_of


class Mask(ABC):
    state: list[torch.Tensor]

    @abstractmethod
    def start(self, problems: int, lanes: int) -> None: ...

    @abstractmethod
    def refused(self) -> torch.Tensor:
        """Bool `[problems, lanes, items]`."""

    @abstractmethod
    def add(self, picks: torch.Tensor, took: torch.Tensor) -> None: ...

    @abstractmethod
    def lane_bytes(self) -> int: ...

    def keep(self, lanes: torch.Tensor) -> None:
        self.state = [tensor.index_select(1, lanes) for tensor in self.state]


class Seating(NamedTuple):
    """The items' groups, padded with one more that has no limit."""

    groups: torch.Tensor  # [problems, items, memberships]
    slots: torch.Tensor  # [problems, 1, groups + 1]

    @staticmethod
    def of(system: System, items: np.ndarray, slots: np.ndarray, device: torch.device) -> "Seating":
        starts, lengths = system.starts[items], system.starts[items + 1] - system.starts[items]
        offsets = np.arange(max(lengths.max(initial=0), 1))
        entries = np.where(offsets < lengths[..., None], starts[..., None] + offsets, len(system.groups))
        groups = np.append(system.groups, len(slots))[entries]
        return Seating(upload(groups, device), upload(np.append(slots, UNLIMITED), device)[None, None])

    def renumbered(self) -> "Seating":
        """With only each problem's own groups, which may be far fewer than all."""
        flat = self.groups.flatten(1)
        own = flat.sort(1).values
        return Seating(torch.searchsorted(own, flat).view_as(self.groups), self.slots[0, 0, own][:, None])

    def of_items(self, numbers: torch.Tensor) -> torch.Tensor:
        """From a number for each lane and group, to `[problems, lanes, items, memberships]`."""
        places = self.groups.flatten(1)[:, None].expand(*numbers.shape[:2], -1)
        return numbers.gather(2, places).unflatten(2, self.groups.shape[1:])

    def counted(self, numbers: torch.Tensor, picks: torch.Tensor, count: torch.Tensor) -> torch.Tensor:
        """The numbers, with `count` `[problems, lanes, 1]` added to those of the picks' groups."""
        groups = take(self.groups, picks)
        return numbers.scatter_add(2, groups, count.long().expand_as(groups))


class Seats(Mask):
    def __init__(self, seating: Seating) -> None:
        self.seating = seating.renumbered() if seating.slots.shape[2] > seating.groups[0].numel() else seating

    def lane_bytes(self) -> int:
        return 2 * (self.seating.slots[0].nbytes + self.seating.groups[0].nbytes)

    def start(self, problems: int, lanes: int) -> None:
        self.state = [self.seating.slots.expand(problems, lanes, -1)]

    def refused(self) -> torch.Tensor:
        return self.seating.of_items(self.state[0] <= 0).any(3)

    def add(self, picks: torch.Tensor, took: torch.Tensor) -> None:
        self.state[0] = self.seating.counted(self.state[0], picks, -took.long())


class Purse(Mask):
    def __init__(self, costs: torch.Tensor, funds: torch.Tensor) -> None:
        self.costs, self.funds = costs, funds[:, None]  # [problems, items, knapsacks], [problems, 1, knapsacks]

    def lane_bytes(self) -> int:
        return self.costs[0].numel()

    def start(self, problems: int, lanes: int) -> None:
        self.state = [self.funds.expand(problems, lanes, -1)]

    def refused(self) -> torch.Tensor:
        return (self.costs[:, None] > self.state[0][:, :, None]).any(3)

    def add(self, picks: torch.Tensor, took: torch.Tensor) -> None:
        self.state[0] = self.state[0] - take(self.costs, picks) * took


class Clashes(Mask):
    def __init__(self, rule: Apart, items: torch.Tensor) -> None:
        """The rule's data may be on another device than the `items`."""
        matrix, self.cutoff, self.items = rule.matrix, rule.cutoff, items
        self.scope = Scope(items.to(matrix.device))
        sides = [matrix] if matrix.symmetric else [matrix, matrix.transposed()]
        self.sides = [square_of(side, self.scope) for side in sides]

    def lane_bytes(self) -> int:
        return 2 * self.items[0].nbytes + sum(side.problem_bytes for side in self.sides)

    def start(self, problems: int, lanes: int) -> None:
        self.state = [self.items.new_zeros(problems, lanes, self.items.shape[1], dtype=torch.bool)]

    def refused(self) -> torch.Tensor:
        return self.state[0]

    def add(self, picks: torch.Tensor, took: torch.Tensor) -> None:
        for side in self.sides:
            clashing = side.rows(picks.to(self.scope.items.device)) >= self.cutoff
            self.state[0] = self.state[0] | (clashing.to(took.device) & took)


class Consulted(Mask):
    """An oracle sees each set as a mask over all items."""

    def __init__(self, rule: Oracle, items: torch.Tensor, base: torch.Tensor) -> None:
        self.rule, self.items, self.base = rule, items, base  # bool [all items]

    def lane_bytes(self) -> int:
        return 4 * len(self.base)

    def start(self, problems: int, lanes: int) -> None:
        self.state = [self.base.repeat(problems, lanes, 1)]

    def refused(self) -> torch.Tensor:
        chosen = self.state[0]
        allowed = self.rule.allows(chosen.flatten(0, 1)).unflatten(0, chosen.shape[:2])
        return ~allowed.gather(2, self.items[:, None].expand(*chosen.shape[:2], -1))

    def add(self, picks: torch.Tensor, took: torch.Tensor) -> None:
        items = take(self.items[..., None], picks)
        self.state[0].scatter_(2, items, took | self.state[0].gather(2, items))


def masks_of(
    system: System, base: np.ndarray, room: Room, items: np.ndarray, funds: np.ndarray, device: torch.device
) -> list[Mask]:
    """For sets that start from `base`, with each problem's `funds` `[problems, knapsacks]`.

    Neither the size nor what clashes with the base has a mask.
    """
    masks: list[Mask] = []
    if (room.slots < UNLIMITED - system.n).any():
        masks.append(Seats(Seating.of(system, items, room.slots, device)))
    if funds.size:
        masks.append(Purse(upload(system.costs[items], device), upload(funds, device)))
    if not system.is_linear:
        listed = upload(items, device)
        masks += [Clashes(rule, listed) for rule in system.aparts]
        masks += [Consulted(rule, listed, upload(system.mask([base])[0], device)) for rule in system.oracles]
    return masks
