"""Families of cuts whose point has one number for each target, and moves by subgradient steps."""

import numpy as np
import torch

from torchfantom.terms.contract import Family

_MEMORY = 0.7  # the share of the last direction in the next, which damps zigzags


class Subgradient(Family[torch.Tensor]):
    """The point stays between `floor` and `ceiling`. Raising entry i by 1 lowers the bound by `worth[i] · pull[i]`."""

    smooth = False

    def __init__(
        self, point: torch.Tensor, floor: torch.Tensor, ceiling: torch.Tensor, worth: torch.Tensor | None
    ) -> None:
        self.floor, self.ceiling, self.worth = floor, ceiling, worth  # [targets]
        self.point = point.clamp(floor, ceiling)
        self.direction = torch.zeros_like(point)

    def steer(self, pull: torch.Tensor) -> float:
        """Turn the direction towards `pull`, and return its squared length."""
        direction = self.direction.lerp_(pull, 1 - _MEMORY)
        blocked = torch.where(direction < 0, self.point <= self.floor, self.point >= self.ceiling)
        squares = direction.masked_fill_(blocked, 0).square().double()
        return float((squares if self.worth is None else squares * self.worth).sum())

    def step(self, length: float) -> None:
        length = min(length, float(np.finfo(np.float32).max)) if self.point.dtype == torch.float32 else length
        self.point = self.point.add(self.direction, alpha=length).clamp_(self.floor, self.ceiling)
