import numpy as np
import scipy.sparse as sp

from torchfantom.kernels._subset import Subset
from torchfantom.rules._exchange import RuleMoves
from torchfantom.rules._track import Tracker
from torchfantom.rules.contract import Start

class CountTracker(Tracker):
    def __init__(self, start: Start, starts: np.ndarray, groups: np.ndarray, room: np.ndarray) -> None: ...

class CountMoves(RuleMoves):
    def __init__(self, member: sp.csr_array, room: np.ndarray, subset: Subset) -> None: ...
