import numpy as np

from torchfantom.matrices._rows import Rows
from torchfantom.terms._grow import Gains

class InfluenceGains(Gains):
    def __init__(
        self, reach: Rows, summand: int, curve: int, prices: np.ndarray, influence: np.ndarray, cost: int
    ) -> None: ...
