import numpy as np

LEAST_MULTIPLIER: float

class RuleMoves:
    is_soft: bool
    resists_drops: bool
    priced_limits: int
    def set_multipliers(
        self, scale: float, size: int, duals: np.ndarray | None, learned: np.ndarray | None
    ) -> None: ...
    def duals(self) -> np.ndarray | None: ...
