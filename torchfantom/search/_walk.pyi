from collections.abc import Sequence

import numpy as np

from torchfantom.kernels._subset import Subset
from torchfantom.rules._exchange import RuleMoves
from torchfantom.terms._exchange import Moves

class Walk:
    record: float
    best: memoryview
    place_prices: memoryview
    price_share: float
    adaptation: float
    quiet: int
    priced: int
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
    def sweep(self, items: np.ndarray, steps: int, temperature: float, breadth: int, slack: float) -> None: ...
    def scan(
        self, items: np.ndarray, steps: int, breadth: int, slack: float, may_break: bool, found: Sequence[np.ndarray]
    ) -> int: ...
