"""The lanes of the pairwise penalty: gain(S, j) = −s_jj − Σ_{i∈S} (s_ij + s_ji)."""

from typing import TYPE_CHECKING, NamedTuple

import torch

from torchfantom.kernels import compiled
from torchfantom.kernels.summands import ADD
from torchfantom.matrices.contract import Matrix
from torchfantom.runtime.device import download, upload
from torchfantom.terms.contract import Lanes, TermState

if TYPE_CHECKING or compiled.LOADED:
    from torchfantom.terms._grow import Gains
    from torchfantom.terms.pairwise._gains import OverlapGains


class Overlap(NamedTuple):
    """A lane holds each item's overlap with its set: the sum of the members' rows of all `sides`."""

    sides: list[Matrix]  # the similarity, and its transpose unless they are the same
    own: torch.Tensor  # [rows]: s_jj
    stride: int = 0  # from one problem's rows to the next one's

    def compiled(self, lanes: Lanes) -> "Gains | None":
        matrix, *others = self.sides
        rows = matrix.compiled_rows()
        transposed_rows = others[0].compiled_rows() if others else None
        transposed_entries = others[0].compiled_entries() if others else None
        if rows is None or (others and transposed_rows is None and transposed_entries is None):
            return None
        overlaps, offsets = matrix.new_state(lanes.size).numpy(), lanes.problems * self.stride
        return OverlapGains(rows, transposed_rows, transposed_entries, overlaps, download(self.own), offsets)


class OverlapState(TermState):
    def __init__(self, formula: Overlap, lanes: Lanes) -> None:
        self.formula = formula
        self.overlaps = formula.sides[0].new_state(lanes.size)  # [lanes, items]
        self.offsets = upload(lanes.problems * formula.stride, self.overlaps.device)  # [lanes]
        super().__init__(self.overlaps)

    def gains(self, lanes: torch.Tensor, items: torch.Tensor) -> torch.Tensor:
        orders = 2 // len(self.formula.sides)  # a pair counts in both orders
        return -orders * self.overlaps[lanes, items] - self.formula.own[self.offsets[lanes] + items]

    def add(self, lanes: torch.Tensor, items: torch.Tensor, took: torch.Tensor) -> None:
        for side in self.formula.sides:
            side.fold(ADD, self.overlaps, lanes, self.offsets[lanes] + items, took)
