"""Rows of length 1 in float64, kept as they were given beside their scales.

Compiled code multiplies single rows in float64 as it reads them. So a log-determinant, or a test for near-copies, never
has to convert the many rows that it does not look at.
"""

from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
import torch

from torchfantom.kernels import compiled
from torchfantom.matrices.dense import Dense
from torchfantom.matrices.stored import Stored, are_safe_lengths
from torchfantom.runtime.device import CPU
from torchfantom.runtime.threads import split

if TYPE_CHECKING or compiled.LOADED:
    from torchfantom.matrices._entries import measure


class UnitRows(Dense):
    row_of = row_sums = None

    def __init__(self, given: np.ndarray, scales: np.ndarray) -> None:
        Stored.__init__(self, len(given), given.shape[1], torch.float64, CPU)
        self.given = given
        self.scales = scales

    @staticmethod
    def of(rows: Stored, *, borrowed: bool = False) -> "UnitRows | None":
        """`None` unless compiled code can read them, and none is 0 or of an extreme length.

        `borrowed` rows are not copied.
        """
        if rows.dense_entries is None or not compiled.runs_on(rows.device):
            return None
        source = rows.dense_entries.contiguous().numpy()
        given, lengths = source if borrowed else np.empty_like(source), np.empty(rows.n)
        split(lambda a, b: measure(source[a:b], lengths[a:b], None if borrowed else given[a:b]), rows.n, rows.width)
        return UnitRows(given, np.reciprocal(lengths)) if are_safe_lengths(lengths) else None

    @cached_property
    def values(self) -> torch.Tensor:  # type: ignore[override]
        return torch.from_numpy(self.given * self.scales[:, None])

    @property
    def dense_entries(self) -> torch.Tensor:  # type: ignore[override]
        return self.values

    def scaled_rows(self) -> tuple[np.ndarray, np.ndarray | None]:
        return self.given, self.scales
