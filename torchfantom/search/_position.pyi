from collections.abc import Sequence

import numpy as np

from torchfantom.kernels._subset import Subset
from torchfantom.rules._exchange import RuleMoves
from torchfantom.terms._exchange import Moves

class Position:
    record: float
    best: memoryview
    quiet: int
    def __init__(
        self,
        subset: Subset,
        scores: np.ndarray,
        weights: Sequence[float],
        terms: Sequence[Moves],
        rules: Sequence[RuleMoves],
        most: int,
    ) -> None: ...
    def flip_all(self, items: np.ndarray, change: float | None = None) -> None: ...
    def take_stock(self, forget_record: bool = False) -> None: ...
