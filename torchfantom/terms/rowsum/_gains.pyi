import numpy as np

from torchfantom.matrices._rows import Rows
from torchfantom.terms._grow import Gains

class RowSumGains(Gains):
    def __init__(
        self,
        rows: Rows,
        summand: int,
        update: int,
        levels: np.ndarray,
        weights: np.ndarray | None,
        offsets: np.ndarray,
        cost: int,
    ) -> None: ...
