"""Two items conflict if they are within a distance of each other."""

import numpy as np

from torchfantom.matrices.contract import Matrix
from torchfantom.rules.conflicts.rule import Conflicts
from torchfantom.rules.contract import Rule
from torchfantom.runtime.device import upload
from torchfantom.runtime.memory import NUMPY_TYPES


class Nearby(Conflicts):
    """Its `matrix` holds the distances with their sign turned, and `accuracy` is their relative error."""

    def __init__(self, matrix: Matrix, threshold: float, accuracy: float, calls_user: bool) -> None:
        super().__init__(matrix, threshold)
        self.accuracy = accuracy
        self.calls_user = calls_user
        with np.errstate(over="ignore"):
            as_stored = float(NUMPY_TYPES[matrix.dtype](threshold))
        self.cutoff = -max(threshold, as_stored) * (1 + accuracy) - matrix.error

    def only(self, items: np.ndarray, n: int) -> Rule:
        matrix = self.matrix.submatrix(upload(items, self.matrix.device))
        return Nearby(matrix, self.threshold, self.accuracy, self.calls_user)
