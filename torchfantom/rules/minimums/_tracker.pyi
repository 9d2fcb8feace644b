import numpy as np

from torchfantom.rules._track import Tracker
from torchfantom.rules.contract import Start
from torchfantom.rules.minimums.reserve import Reserve

class MinimumTracker(Tracker):
    def __init__(
        self, start: Start, starts: np.ndarray, groups: np.ndarray, needs: np.ndarray, least: int, counts_places: bool
    ) -> None: ...

class ReserveTracker(MinimumTracker):
    def __init__(self, start: Start, starts: np.ndarray, groups: np.ndarray, reserve: Reserve) -> None: ...
