from collections.abc import Sequence

import numpy as np

from torchfantom.search._position import Position

class Walk:
    place_prices: memoryview
    price_share: float
    adaptation: float
    priced: int
    def __init__(self, at: Position) -> None: ...
    def sweep(self, items: np.ndarray, steps: int, temperature: float, breadth: int, slack: float) -> None: ...
    def scan(
        self, items: np.ndarray, steps: int, breadth: int, slack: float, may_break: bool, found: Sequence[np.ndarray]
    ) -> int: ...
