import numpy as np

from torchfantom.kernels._subset import Subset
from torchfantom.kernels.cores import Packed
from torchfantom.terms._exchange import Moves

class CoverageMoves(Moves):
    def __init__(self, rows: Packed, floors: np.ndarray, subset: Subset) -> None: ...
