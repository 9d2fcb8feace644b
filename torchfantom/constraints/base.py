"""The interface of a constraint."""

from abc import ABC, abstractmethod
from typing import Any

import numpy as np
import torch

from torchfantom.inputs.items import as_mask


class Constraint(ABC):
    """A family of feasible sets that holds every subset of its members. It is never changed once built."""

    _n: int | None = None  # the number of items, if the constraint's data has one entry for each
    _argument = ""  # the name of that data

    def addable(self, mask: Any) -> torch.Tensor:
        """Bool `[B, n]`, on the mask's device: the items outside each row of a bool mask `[B, n]` that may join it."""
        chosen = as_mask(mask, self._n)
        return self._allows(chosen) & ~chosen

    @abstractmethod
    def _allows(self, chosen: torch.Tensor) -> torch.Tensor:
        """Bool, broadcastable to `[lanes, items]`. What it says of chosen items is ignored."""

    @abstractmethod
    def _violation(self, items: np.ndarray, n: int, device: torch.device) -> str | None:
        """Why this set is infeasible, or `None`."""
