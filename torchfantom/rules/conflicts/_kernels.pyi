import numpy as np
import scipy.sparse as sp

from torchfantom.kernels._subset import Subset
from torchfantom.matrices._entries import Entries
from torchfantom.rules._exchange import RuleMoves
from torchfantom.rules._track import Tracker
from torchfantom.rules.contract import Start

class ConflictTracker(Tracker):
    def __init__(self, start: Start, similarity: Entries, transposed: Entries | None, cutoff: float) -> None: ...

class ConflictMoves(RuleMoves):
    def __init__(self, graph: sp.csr_array, kept_out: np.ndarray, subset: Subset) -> None: ...
