"""Which chosen item stands for each target."""

import numpy as np
import torch

from torchfantom.inputs.items import as_items
from torchfantom.inputs.types import Items
from torchfantom.runtime.device import upload
from torchfantom.similarity.grouped import Grouped
from torchfantom.similarity.matrix import Matrix


def as_representatives(indices: Items, n: int) -> np.ndarray:
    items = as_items(indices, "indices", n)
    if not len(items):
        raise ValueError("indices is empty, so nothing can represent the targets. Pass at least one item.")
    return items


def most_similar(matrix: Matrix, items: np.ndarray) -> torch.Tensor:
    """`[targets]`: the one of `items` with the largest entry, and among equals the first."""
    rows = upload(items, matrix.device)
    assigned = rows[:1].repeat(matrix.width)
    if isinstance(matrix, Grouped):
        for piece in matrix.pieces(items):
            members = upload(matrix.order[piece.columns], matrix.device)
            assigned[members] = members[most_similar(piece.block, piece.rows)]
        return assigned
    best = matrix.new_state(1)[0].fill_(-torch.inf)
    for chunk, block in matrix.blocks(rows):
        similarity, position = block.max(0)  # the first of equal maxima, on every device
        assigned = torch.where(similarity > best, rows[chunk][position], assigned)
        best = torch.maximum(best, similarity)
    return assigned
