import numpy as np

LEAST_MULTIPLIER: float

class RuleMoves:
    is_soft: bool
    resists_drops: bool
    def set_multipliers(self, scale: float, size: int, duals: np.ndarray | None) -> None: ...
    def duals(self) -> np.ndarray | None: ...
