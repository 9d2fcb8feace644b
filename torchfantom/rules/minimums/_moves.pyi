import numpy as np
import scipy.sparse as sp

from torchfantom.kernels._subset import Subset
from torchfantom.rules._exchange import RuleMoves

class MinimumMoves(RuleMoves):
    def __init__(
        self, member: sp.csr_array, needs: np.ndarray, least: int, swaps_suffice: bool, subset: Subset
    ) -> None: ...
