import numpy as np

from torchfantom.terms._grow import Gains

class ScoreGains(Gains):
    def __init__(self, scores: np.ndarray, offsets: np.ndarray) -> None: ...
