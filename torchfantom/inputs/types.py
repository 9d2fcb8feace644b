"""The types of public arguments."""

from collections.abc import Iterable, Sequence
from typing import Protocol, TypeAlias

import numpy as np
import scipy.sparse as sp
import torch


class SupportsArray(Protocol):
    """A frame or series of pandas, polars or pyarrow, or anything else that NumPy can read."""

    def __array__(self) -> np.ndarray: ...


ArrayLike: TypeAlias = torch.Tensor | np.ndarray | sp.sparray | sp.spmatrix | SupportsArray | Sequence[object]
Items: TypeAlias = ArrayLike | Iterable[int]  # indices, or a bool mask
Labels: TypeAlias = ArrayLike | Iterable[object]  # a label or several for each item, or a matrix of 0 and 1
