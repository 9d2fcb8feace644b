"""Matrices that the user gives entry by entry, and the weights of their columns."""

import math
from typing import Any, TypeVar, cast

import numpy as np
import torch

from torchfantom.inputs.arrays import as_csr, as_dense, as_vector, is_sparse, require_finite, require_nonnegative
from torchfantom.inputs.precision import are_ordinary_weights, is_ordinary, require_range
from torchfantom.inputs.types import ArrayLike
from torchfantom.matrices.contract import Columns
from torchfantom.matrices.dense import Dense
from torchfantom.matrices.sparse import Sparse
from torchfantom.matrices.stored import Stored
from torchfantom.runtime.device import DeviceLike, is_placed, resolve_device
from torchfantom.runtime.memory import Budget
from torchfantom.runtime.notices import warn
from torchfantom.similarity.mistakes import warn_of_distances

Kind = TypeVar("Kind", bound=Stored)


class WeightedTable:
    """The argument `name`, a non-negative `[items, axis]`, and its weights `[axis]`, in a precision that holds both."""

    def __init__(
        self,
        table: ArrayLike,
        name: str,
        axis: str,
        weights: ArrayLike | None,
        device: DeviceLike,
        *,
        probabilities: bool = False,
    ) -> None:
        self.name = name
        self.is_placed = is_placed(device, table)
        matrix, below_zero, above_one = _read(table, name, axis, resolve_device(device, table))
        if below_zero:
            require_nonnegative(matrix.values, name)
        if above_one and probabilities:
            largest = float(matrix.values.max())
            raise ValueError(f"{name} has values above 1, up to {largest:g}. Pass 0 and 1, or probabilities.")
        counts = read_weights(weights, matrix.width, axis, matrix.device)
        self.data = with_room(matrix, name, counts)
        self.weights = None if counts is None else counts.to(self.data.dtype)

    def arguments(self) -> dict[str, Any]:
        return self.data.as_argument(self.name) | {"weights": self.weights}

    def only(self, rows: np.ndarray) -> dict[str, Any]:
        """The arguments that build the like of it on just these rows."""
        return self.arguments() | {self.name: self.data.given_rows(rows)}


def read_similarity(data: ArrayLike, device: torch.device, *, signed: bool) -> Stored:
    """A precomputed similarity. Unless it is `signed`, its negative entries become zero."""
    matrix, negative, _ = _read(data, "data", "targets", device)
    warn_of_distances(matrix)
    if not negative or signed:
        return matrix
    warn("data has negative similarities, which count as zero. Clip or shift them first to silence this warning.")
    clipped = matrix.with_values(matrix.values.clamp(min=0)).as_given()
    return _read(clipped, "data", "targets", device)[0]  # which drops stored zeros


def read_weights(weights: ArrayLike | None, length: int, axis: str, device: torch.device) -> torch.Tensor | None:
    """`[length]`, in float64 until the precision of the whole objective is known."""
    return None if weights is None else as_vector(weights, "weights", length, axis, torch.float64, device)


def with_room(matrix: Kind, name: str, weights: torch.Tensor | None = None) -> Kind:
    """The matrix in a precision that has room for the sums of its entries, times the non-negative `weights`."""
    sizes = np.abs(matrix.totals())
    largest = float(sizes.max(initial=0))
    if matrix.dtype == torch.float32 and not math.isfinite(largest):  # the sums have overflowed
        return with_room(_widened(matrix, name), name, weights)
    require_weighted_range(name, largest, weights)
    fits = is_ordinary(largest)
    if weights is not None:  # a product can underflow where its factors do not, so the smallest row matters too
        fits = fits and are_ordinary_weights(weights) and is_ordinary(float(sizes[sizes > 0].min(initial=largest)))
    return matrix if fits or matrix.dtype == torch.float64 else _widened(matrix, name)


def require_weighted_range(name: str, size: float, weights: torch.Tensor | None) -> None:
    """Refuse entries of this size, alone or times the weights, if float64 has no room for them."""
    require_range(name, size)
    if weights is not None and len(weights):
        require_range(f"{name}, times its weights,", size, float(weights.max()))


def _widened(matrix: Kind, name: str) -> Kind:
    remedy = "float32 has no room for numbers of this size: rescale them, and any weights, to near 1."
    Budget(matrix.device).require(2 * matrix.values.nbytes, f"A float64 copy of {name}", remedy)
    return cast(Kind, matrix.widened())


def _read(value: ArrayLike, name: str, axis: str, device: torch.device) -> tuple[Stored, bool, bool]:
    """A finite `[items, axis]`, as dense or sparse as it was given, and whether it has entries below 0 and above 1."""
    axes = "items", axis
    values = as_csr(value, name, axes) if is_sparse(value) else as_dense(value, name, axes, device, check=False)
    columns = Columns.ITEMS if axis == "targets" and values.shape[0] == values.shape[1] else Columns.FIXED
    if not isinstance(values, torch.Tensor):
        return Sparse(values, device, columns=columns), values.data.min(initial=0) < 0, values.data.max(initial=0) > 1
    matrix, below_zero, above_one = Dense.surveyed(values, columns)  # one pass checks it and gives the first gains
    if not np.isfinite(matrix.totals()).all():
        require_finite(values, name)
    return matrix, below_zero, above_one
