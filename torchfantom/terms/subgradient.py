"""Families of cuts whose point has one number for each target, and moves by subgradient steps."""

import torch

from torchfantom.terms.contract import Family

# The share of the latest subgradient in the direction. The rest is the last direction, which damps zigzags.
_FIRST_SHARE, _LEAST_SHARE = 0.3, 0.05
_STEADY_STEPS = 40  # after which the share falls


class Subgradient(Family[torch.Tensor]):
    """The point stays between `floor` and `ceiling`. Raising entry i by 1 lowers the bound by `worth[i] · pull[i]`.

    Each entry moves in steps of its own `stride`. All of these are `[targets]`.
    """

    smooth = False

    def __init__(
        self, point: torch.Tensor, floor: torch.Tensor, ceiling: torch.Tensor, worth: torch.Tensor, stride: torch.Tensor
    ) -> None:
        self.floor = floor
        self.ceiling = ceiling
        self.stride = stride
        self.worth = worth.double() * stride
        self.point = point.clamp(floor, ceiling)
        self.direction = torch.zeros_like(point)
        self.steps = 0

    def steer(self, pull: torch.Tensor) -> float:
        """Turn the direction towards `pull`, and return its squared length."""
        self.steps += 1
        direction = self.direction.lerp_(pull, max(_FIRST_SHARE / max(self.steps / _STEADY_STEPS, 1), _LEAST_SHARE))
        blocked = torch.where(direction < 0, self.point <= self.floor, self.point >= self.ceiling)
        return float((self.worth * direction.masked_fill_(blocked, 0).square()).sum())

    def step(self, length: float) -> None:
        length = min(length, torch.finfo(self.point.dtype).max ** 0.25)  # so that nothing overflows
        self.point = self.point.addcmul(self.direction, self.stride, value=length).clamp_(self.floor, self.ceiling)
