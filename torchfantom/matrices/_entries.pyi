from typing import TypeAlias

import numpy as np

_Scaled: TypeAlias = tuple[np.ndarray, np.ndarray | None]

class Entries:
    cost: int
    def among(self, rows: np.ndarray, columns: np.ndarray) -> np.ndarray: ...

class StoredEntries(Entries):
    def __init__(self, array: np.ndarray) -> None: ...

class ProductEntries(Entries):
    def __init__(self, left: _Scaled, right: _Scaled, exponential: bool, clip: bool) -> None: ...

def measure(source: np.ndarray, lengths: np.ndarray, target: np.ndarray | None = None) -> None: ...
