"""A limit on the number of items."""

import numpy as np
import torch

from torchfantom.constraints.base import Constraint
from torchfantom.inputs.scalars import as_count


class Cardinality(Constraint):
    """At most `k` items: |S| ≤ k.

    >>> Cardinality(2).addable([[True, False, False], [True, True, False]]).tolist()
    [[False, True, True], [False, False, False]]
    """

    def __init__(self, k: int) -> None:
        self._k = as_count(k, "k")

    def __repr__(self) -> str:
        return f"Cardinality({self._k})"

    def _allows(self, chosen: torch.Tensor) -> torch.Tensor:
        return chosen.sum(1, keepdim=True) < min(self._k, chosen.shape[1])

    def _violation(self, items: np.ndarray, n: int, device: torch.device) -> str | None:
        return f"its {len(items)} items exceed {self!r}" if len(items) > self._k else None
