from collections.abc import Callable

import numpy as np

from torchfantom.matrices._rows import Rows
from torchfantom.matrices.contract import TileVisitor
from torchfantom.terms._grow import Gains

class ListedStoredGains(Gains):
    def __init__(self, unlisted: Gains, rows: Rows, least_size: int, *arguments: object) -> None: ...

class ListedComputedGains(Gains):
    def __init__(
        self, visit_tiles: Callable[[np.ndarray, TileVisitor], None], cost: int, least_batch: int, *arguments: object
    ) -> None: ...
