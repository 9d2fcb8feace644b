import numpy as np

from torchfantom.kernels._subset import Subset
from torchfantom.rules._exchange import RuleMoves
from torchfantom.rules._track import Tracker
from torchfantom.rules.contract import Start

class BudgetTracker(Tracker):
    def __init__(self, start: Start, costs: np.ndarray, left: np.ndarray) -> None: ...

class BudgetMoves(RuleMoves):
    def __init__(self, costs: np.ndarray, usage: np.ndarray, binding: np.ndarray, subset: Subset) -> None: ...
