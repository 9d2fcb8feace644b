import numpy as np

from torchfantom.matrices._entries import Entries
from torchfantom.terms._grow import Gains

class CholeskyGains(Gains):
    def __init__(
        self,
        kernel: Entries,
        diagonal: np.ndarray,
        catalogue: np.ndarray,
        offsets: np.ndarray,
        pivot_limits: tuple[float, float],
        shape: tuple[int, int, int],
    ) -> None: ...
