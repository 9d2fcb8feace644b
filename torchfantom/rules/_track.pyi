from collections.abc import Sequence

import numpy as np

from torchfantom.rules.driving import Masks

class Tracker:
    calls_back: bool
    def admitted(self, places: np.ndarray, needed: bool = False) -> np.ndarray: ...
    def take(self, places: np.ndarray, most: int, needed: bool = False) -> np.ndarray: ...
    def misses_minimum(self) -> bool: ...

class AllTrackers(Tracker):
    def __init__(self, parts: Sequence[Tracker]) -> None: ...

class DelegatedTracker(Tracker):
    def __init__(self, masks: Masks) -> None: ...
