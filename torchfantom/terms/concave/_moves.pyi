import numpy as np

from torchfantom.kernels._subset import Subset
from torchfantom.kernels.cores import Packed
from torchfantom.terms._exchange import Moves

class ConcaveMoves(Moves):
    def __init__(
        self, curve: int, rows: Packed, weights: np.ndarray, totals: np.ndarray, own: np.ndarray | None, subset: Subset
    ) -> None: ...
