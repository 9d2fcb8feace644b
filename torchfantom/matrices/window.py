"""The part of each similarity that is wanted and new: (min(s_ij, high_i) − low_i)₊."""

from typing import NamedTuple

import torch

_NOISE = 16  # roundings, by which the similarities of a known row and of its copy among the items may differ


class Window(NamedTuple):
    low: torch.Tensor  # [targets]: what is known already
    high: torch.Tensor  # [targets]: what the query asks for
    error: float  # what the window adds to the error of an entry

    @staticmethod
    def between(low: torch.Tensor | None, high: torch.Tensor | None, error: float) -> "Window":
        """One end may be missing. Each may be off by `error`."""
        ends = torch.stack([end for end in (low, high) if end is not None])
        largest = float(ends.max()) if ends.numel() else 0.0
        return Window(
            torch.zeros_like(ends[0]) if low is None else low,
            torch.full_like(ends[0], torch.inf) if high is None else high,
            2 * error + (_NOISE + 1) * torch.finfo(ends.dtype).eps * largest,
        )

    def of(self, targets: torch.Tensor) -> "Window":
        return Window(self.low[targets], self.high[targets], self.error)

    def apply(self, similarities: torch.Tensor) -> torch.Tensor:
        """In place, for `[..., targets]`."""
        excess = similarities.clamp_(max=self.high).sub_(self.low)
        return excess.masked_fill_(excess <= _NOISE * torch.finfo(excess.dtype).eps * self.low, 0)
