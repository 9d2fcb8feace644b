from collections.abc import Sequence

import numpy as np

from torchfantom.terms.driving import Driver

class Gains:
    cost: int
    least_batch: int
    calls_back: bool
    def ask(self, lanes: np.ndarray, items: np.ndarray) -> np.ndarray: ...
    def extend(self, lanes: np.ndarray, sets: np.ndarray, record: bool = True) -> np.ndarray: ...
    def fork(self, children: np.ndarray, parent: int) -> None: ...

class SummedGains(Gains):
    def __init__(self, weights: Sequence[float], parts: Sequence[Gains]) -> None: ...

class DelegatedGains(Gains):
    def __init__(self, driver: Driver, cost: int, least_batch: int) -> None: ...
