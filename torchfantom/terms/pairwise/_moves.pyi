import numpy as np

from torchfantom.kernels._subset import Subset
from torchfantom.kernels.cores import Packed
from torchfantom.terms._exchange import Moves

class DensePairMoves(Moves):
    def __init__(self, links: Packed, own: np.ndarray, subset: Subset) -> None: ...

class SparsePairMoves(Moves):
    def __init__(self, links: Packed, own: np.ndarray, subset: Subset) -> None: ...
