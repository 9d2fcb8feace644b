import numpy as np

from torchfantom.kernels._subset import Subset
from torchfantom.terms._exchange import Moves

class LogDetMoves(Moves):
    def __init__(self, kernel: np.ndarray, least_pivot: float, most: int, subset: Subset) -> None: ...
