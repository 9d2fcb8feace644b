"""What each lane still lacks of the minimums, in tensors."""

import numpy as np
import torch

from torchfantom.rules.contract import Tracker
from torchfantom.rules.counts.membership import PoolGroups


class Owed(Tracker):
    def __init__(self, groups: PoolGroups, needs: np.ndarray, least: int, most: int | None) -> None:
        """With `most`, a place is kept for each missing item."""
        self.groups = groups
        self.least = least
        self.most = most
        self.owed = groups.for_lanes(needs, 0)  # [lanes, groups]: how many more items each must have, if above 0
        self.sizes = torch.zeros_like(groups.rows)  # [lanes]
        self.missing = self.sizes + int(needs.sum())  # [lanes]
        super().__init__(self.owed, self.sizes, self.missing)

    def allows(self, lanes: torch.Tensor, places: torch.Tensor | None = None) -> torch.Tensor:
        if self.most is None:
            return super().allows(lanes, places)
        return self._owed_or_room_below(self.most, lanes, places)

    def needs(self, lanes: torch.Tensor, places: torch.Tensor | None = None) -> torch.Tensor:
        return self._owed_or_room_below(self.least, lanes, places)

    def is_short(self, lanes: torch.Tensor) -> torch.Tensor:
        return (self.missing[lanes] > 0) | (self.sizes[lanes] < self.least)

    def add(self, lanes: torch.Tensor, places: torch.Tensor, took: torch.Tensor) -> None:
        own = lanes[:, None], self.groups.of(lanes, places)
        self.missing[lanes] -= (self.owed[own] > 0).sum(1) * took
        self.owed[own] -= took[:, None].int()
        self.sizes[lanes] += took

    def _owed_or_room_below(self, size: int, lanes: torch.Tensor, places: torch.Tensor | None) -> torch.Tensor:
        """The items of a group that is short, or all if the set stays below this size even once those are filled."""
        has_room = self.sizes[lanes] + self.missing[lanes] < size
        return self.groups.any_of(lanes, places, self.owed[lanes] > 0) | has_room[:, None]
