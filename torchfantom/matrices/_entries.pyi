import numpy as np

class Entries:
    cost: int
    def among(self, rows: np.ndarray, columns: np.ndarray) -> np.ndarray: ...

class StoredEntries(Entries):
    def __init__(self, array: np.ndarray) -> None: ...

class ProductEntries(Entries):
    def __init__(self, left: np.ndarray, right: np.ndarray, exponential: bool, clip: bool) -> None: ...
