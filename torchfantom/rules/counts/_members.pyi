import numpy as np
import scipy.sparse as sp

from torchfantom.kernels._subset import Subset

class GroupMembers:
    def __init__(self, member: sp.csr_array, most: np.ndarray, subset: Subset) -> None: ...
