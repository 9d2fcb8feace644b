"""Compiled code changes one lane at a time, where tensor code changes many at once. This stands between the two."""

from typing import Protocol

import numpy as np
import torch

from torchfantom.runtime.device import upload


class Growing(Protocol):
    def add(self, lanes: torch.Tensor, items: torch.Tensor, took: torch.Tensor) -> None: ...

    def copy(self, children: torch.Tensor, parents: torch.Tensor) -> None: ...


class Backlog:
    """It gathers changes, and makes them when asked to: first all copies, and then all additions."""

    def __init__(self, target: Growing, device: torch.device) -> None:
        self.target = target
        self.device = device
        self.parent_of: dict[int, int] = {}
        self.item_for: dict[int, int] = {}

    def add_later(self, lane: int, item: int) -> None:
        if lane in self.item_for:
            self.catch_up()
        self.item_for[lane] = item

    def copy_later(self, child: int, parent: int) -> None:
        if parent in self.item_for or child in self.item_for:
            self.catch_up()
        self.parent_of[child] = self.parent_of.get(parent, parent)

    def catch_up(self) -> None:
        if self.parent_of:
            self.target.copy(*self._taken(self.parent_of))
        if self.item_for:
            lanes, items = self._taken(self.item_for)
            self.target.add(lanes, items, torch.ones_like(lanes, dtype=torch.bool))

    def _taken(self, pairs: dict[int, int]) -> tuple[torch.Tensor, torch.Tensor]:
        keys, values = np.array([list(pairs), list(pairs.values())], np.int64)
        pairs.clear()
        return upload(keys, self.device), upload(values, self.device)
