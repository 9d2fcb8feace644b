import numpy as np

def private(array: np.ndarray) -> np.ndarray: ...

class Subset:
    chosen: memoryview
    size: int
    steps: int
    def __init__(self, items: int, seed: int) -> None: ...
