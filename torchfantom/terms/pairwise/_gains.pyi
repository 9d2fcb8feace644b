import numpy as np

from torchfantom.matrices._entries import Entries
from torchfantom.matrices._rows import Rows
from torchfantom.terms._grow import Gains

class OverlapGains(Gains):
    def __init__(
        self,
        rows: Rows,
        transposed_rows: Rows | None,
        transposed_entries: Entries | None,
        overlaps: np.ndarray,
        own: np.ndarray,
        offsets: np.ndarray,
    ) -> None: ...

class LazyOverlapGains(Gains):
    def __init__(
        self, similarity: Entries, own: np.ndarray, numbers: np.ndarray, problems: np.ndarray, most: int
    ) -> None: ...
