from collections.abc import Callable

import numpy as np

from torchfantom.engine.problem import Pool
from torchfantom.engine.runs import Runs
from torchfantom.rules._track import Tracker
from torchfantom.terms._grow import Gains

class Heaps:
    queries: int
    adds: int
    rise: float
    def __init__(self, state: Gains, tracker: Tracker, pool: Pool, runs: Runs, most_asks: int) -> None: ...
    def run(self, by_problem: bool, watch: Callable[[int], bool]) -> tuple[np.ndarray, ...]: ...
