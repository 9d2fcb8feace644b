"""Arrays of numbers, in whatever form the user holds them. Nothing here writes to its argument."""

import math
import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np
import scipy.sparse as sp
import torch

from torchfantom.inputs.precision import WHOLE_IN_FLOAT32, WHOLE_IN_FLOAT64, float_type, require_exact
from torchfantom.inputs.tables import from_table, is_table
from torchfantom.runtime.device import CPU, converted, extremes
from torchfantom.runtime.memory import Budget, require_room


class _NotNumbers(TypeError, ValueError):
    """A `ValueError` like all bad input, and the `TypeError` that NumPy and scikit-learn raise for it."""


def is_sparse(value: Any) -> bool:
    return sp.issparse(value) or (isinstance(value, torch.Tensor) and value.layout != torch.strided)


def is_pandas(value: Any) -> bool:
    return hasattr(value, "to_numpy") and hasattr(value, "isna")


def to_numpy(value: Any, name: str) -> np.ndarray:
    """A host array of bools, ints or floats, in which a missing value is NaN."""
    if type(value) is np.ndarray and value.dtype.kind == "f":  # the usual case, settled at once
        return value
    if is_sparse(value):
        value = _densify(value, name)
    if isinstance(value, torch.Tensor):
        narrow = value.is_floating_point() and value.element_size() < 4
        value = (value.float() if narrow else value).numpy(force=True)
    elif is_table(value):
        value = from_table(value, name)
    try:
        if isinstance(value, list | tuple) and value and isinstance(value[0], torch.Tensor):
            value = [to_numpy(row, name) for row in value]
        elif isinstance(value, np.ma.MaskedArray) and np.ma.is_masked(value):
            value = np.ma.filled(value.astype(np.float64), np.nan)
        array = value.to_numpy() if is_pandas(value) else np.asarray(value)
        if array.dtype == object:
            if is_pandas(value):
                array = np.where(np.asarray(value.isna()), np.nan, array)
            array = np.array(array.tolist())  # a column of vectors becomes a matrix
            array = array.astype(np.float64) if array.dtype == object else array
    except (TypeError, ValueError, OverflowError) as error:
        kind = _NotNumbers if isinstance(error, TypeError) else ValueError
        raise kind(f"{name} is not a rectangular array of numbers ({error}). Pass an array or tensor.") from error
    if array.dtype.kind not in "biuf":
        remedy = (
            "Complex data not supported: take abs() or .real" if array.dtype.kind == "c" else "Convert it to floats"
        )
        raise ValueError(f"{name} holds values of type {array.dtype}, not real numbers. {remedy}.")
    if getattr(getattr(value, "dtype", None), "kind", None) != "f":
        _require_ints_survived(value, array, name)
    return array


def as_dense(
    value: Any, name: str, axes: tuple[str, ...], device: torch.device, *, check: bool = True, private: bool = False
) -> torch.Tensor:
    """A contiguous tensor with the named axes, in the precision that `float_type` gives.

    It may share memory, unless it is to be `private`.
    `check=False` leaves the search for NaN and infinity to the caller.
    """
    if isinstance(value, torch.Tensor) and not is_sparse(value) and value.is_floating_point():
        tensor = value.detach().clone() if private else value.detach()
    else:
        array = to_numpy(value, name)
        array = np.asarray(array, float_type(array, name), order="C")
        is_reversed = min((0, *array.strides)) < 0  # such axes of length 1 pass as contiguous
        tensor = _share(array.copy() if private or is_reversed or not array.flags.aligned else array)
        if device == CPU and array.ndim == len(axes):  # the usual case, which leaves nothing to convert
            if check:
                require_finite(tensor, name)
            return tensor
    dtype = torch.float64 if tensor.dtype == torch.float64 else torch.float32
    if tensor.device != device:
        require_room(tensor.numel() * dtype.itemsize, name, device)
        tensor = tensor.to(device, dtype)
    if tensor.ndim != len(axes):
        if tensor.shape != (0,):
            raise _wrong_axes(tuple(tensor.shape), name, axes)
        tensor = tensor.reshape((0,) * len(axes))
    tensor = converted(tensor, dtype).contiguous()
    if check:
        require_finite(tensor, name)
    return tensor


def as_vector(value: Any, name: str, length: int, axis: str, dtype: torch.dtype, device: torch.device) -> torch.Tensor:
    """A private copy of `length` non-negative numbers."""
    vector = as_dense(value, name, (axis,), device)
    if len(vector) != length:
        raise ValueError(f"{name} has length {len(vector)}, but there are {length} {axis}. Pass one number for each.")
    require_nonnegative(vector, name)
    vector = vector.to(dtype, copy=True)
    require_finite(vector, f"{name}, in {dtype},")
    return vector


def as_csr(value: Any, name: str, axes: tuple[str, str]) -> sp.csr_array:
    """A private float copy with sorted columns, duplicate entries summed, and no stored zeros."""
    if not is_sparse(value):
        return sp.csr_array(as_dense(value, name, axes, CPU).numpy())
    if len(value.shape) != len(axes):
        raise _wrong_axes(tuple(value.shape), name, axes)
    matrix = _sparse_copy(value, name)
    require_finite(torch.from_numpy(matrix.data), name, indexed=False)
    return matrix


def stacked(blocks: Sequence[np.ndarray | sp.csr_array]) -> np.ndarray | sp.csr_array:
    """The rows of all blocks, sparse if any block is. An empty one need not know their width."""
    blocks = [block for block in blocks if block.shape[0]] or blocks[:1]
    if any(map(sp.issparse, blocks)):
        return sp.vstack([sp.csr_array(block) for block in blocks], format="csr")
    return np.concatenate(blocks)


def require_finite(tensor: torch.Tensor, name: str, *, indexed: bool = True) -> None:
    if all(map(math.isfinite, extremes(tensor))):
        return
    bad = ~tensor.isfinite()
    row = int(bad.reshape(len(bad), -1).any(1).nonzero()[0])
    where = f", the first at index {row}" if indexed else ""
    raise ValueError(f"{name} has {int(bad.sum())} NaN or infinite values{where}. Remove or replace them.")


def require_nonnegative(tensor: torch.Tensor, name: str) -> None:
    if (least := extremes(tensor)[0]) < 0:
        count = int((tensor < 0).sum())
        raise ValueError(f"{name} has {count} negative values, down to {least:g}. Shift or clip them to at least 0.")


def _wrong_axes(shape: tuple[int, ...], name: str, axes: tuple[str, ...]) -> ValueError:
    return ValueError(f"{name} has shape {shape}, but must be {len(axes)}-D. Reshape it to [{', '.join(axes)}].")


def _require_ints_survived(value: Any, floats: np.ndarray, name: str) -> None:
    """Lists and frames that mix ints with floats come back as floats, in which large ints have been rounded."""
    if floats.dtype != np.float64 or not floats.size or max(floats.max(), -floats.min()) < WHOLE_IN_FLOAT64:
        return
    entries = np.asarray(value.astype(object) if is_pandas(value) else value, object)
    require_exact(entries.ravel().tolist(), name)


def _share(array: np.ndarray) -> torch.Tensor:
    if array.flags.writeable:
        return torch.from_numpy(array)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "The given NumPy array is not writable")  # it is only ever read
        return torch.from_numpy(array)


def _sparse_copy(value: Any, name: str) -> sp.csr_array:
    if isinstance(value, torch.Tensor):
        coo = value.detach().cpu().to_sparse_coo()
        if coo.dense_dim():
            coo = coo.to_dense().to_sparse_coo()
        data, coordinates = to_numpy(coo._values(), name), tuple(coo._indices().numpy())
    else:
        coo = value.tocoo()
        data, coordinates = to_numpy(coo.data, name), coo.coords
    if len(coordinates) == 1:
        coordinates = (np.zeros_like(coordinates[0]), *coordinates)
    # Floats first: summing duplicates in uint8 would wrap.
    shape, precision = (1, *value.shape)[-2:], float_type(data, name)
    whole = data.dtype.kind in "iu"
    matrix = sp.coo_array((data.astype(np.float64 if whole else precision), coordinates), shape=shape).tocsr()
    if whole and np.abs(matrix.data).max(initial=0) <= WHOLE_IN_FLOAT32:
        matrix = matrix.astype(np.float32)
    if data.dtype == bool:
        np.minimum(matrix.data, 1, out=matrix.data)
    matrix.eliminate_zeros()
    return matrix


def _densify(value: Any, name: str) -> np.ndarray:
    if value.ndim > 2:
        raise ValueError(f"{name} has shape {tuple(value.shape)}, but a sparse array must be 1-D or 2-D. Reshape it.")
    matrix = _sparse_copy(value, name)
    remedy = "Check its shape, or pass fewer rows."
    Budget(CPU).require(matrix.shape[0] * matrix.shape[1] * matrix.dtype.itemsize, f"A dense copy of {name}", remedy)
    is_mask = value.dtype == (torch.bool if isinstance(value, torch.Tensor) else bool)
    return (matrix.astype(bool) if is_mask else matrix).toarray().reshape(tuple(value.shape))
