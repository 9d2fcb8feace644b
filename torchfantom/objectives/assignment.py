"""Checking the items that are to stand for the targets."""

import numpy as np

from torchfantom.inputs.items import as_items
from torchfantom.inputs.types import Items


def as_representatives(indices: Items, n: int) -> np.ndarray:
    items = as_items(indices, "indices", n)
    if not len(items):
        raise ValueError("indices is empty, so nothing can represent the targets. Pass at least one item.")
    return items
