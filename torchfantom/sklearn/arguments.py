"""Reading a selector's arguments, and refusing them in its own terms."""

import inspect
import math
from collections.abc import Callable, Iterator, Mapping, Set, Sized
from contextlib import contextmanager
from typing import Any

import numpy as np

from torchfantom.inputs.scalars import as_count, plain
from torchfantom.objectives.base import Objective
from torchfantom.sklearn.rows import Rows

_DEFAULT_SHARE = 0.1
_DIGITS = 9  # to which a fraction of the rows is rounded before it is rounded up, so that 0.07 of 100 is 7


@contextmanager
def in_own_terms() -> Iterator[None]:
    """The constraints' errors name the constraints' arguments, which the user of a selector has not seen."""
    try:
        yield
    except ValueError as error:
        if "at_least" in str(error):
            error.add_note("In SubsetSelector, limit is per_class, and at_least comes from min_per_class or exact.")
        raise


def options_of(function: object) -> dict[str, Any]:
    """Those that `functools.partial` has set."""
    return getattr(function, "keywords", {})


def require_options(make: Callable[..., Objective], options: dict[str, Any]) -> None:
    for name, value in options.items():
        try:
            inspect.signature(make).bind_partial(**{name: value})
        except TypeError:
            needed_by = "sample_weight or a stream" if name == "weights" else "the selector's metric"
            raise ValueError(
                f"objective takes no {name}=, which {needed_by} needs. Use one that does, such as FacilityLocation, "
                "and set its other options with functools.partial."
            ) from None


def is_fraction(size: object) -> bool:
    return isinstance(share := plain(size), float) and 0 < share < 1


def size_of(size: Any, rows: int) -> int:
    if is_fraction(size):
        return math.ceil(round(plain(size) * rows, _DIGITS))
    if isinstance(plain(size), float) and not plain(size).is_integer():
        raise ValueError(f"size is {size}. Pass a number of rows, or a fraction of them between 0 and 1.")
    return as_count(size, "size")


def tenth_of(rows: Rows) -> int:
    """The default size. Whole numbers as weights count as repeats, as they do throughout scikit-learn."""
    if rows.weights is None or (rows.weights % 1).any():
        return size_of(_DEFAULT_SHARE, len(rows.places))
    return size_of(_DEFAULT_SHARE, int(rows.weights.sum()))


def length_of_y(y: Any) -> int:
    if isinstance(y, Sized) and not isinstance(y, Set | Mapping) and not hasattr(y, "shape"):
        return len(y)
    shape = y.shape if hasattr(y, "shape") else np.asarray(y).shape
    if not shape:
        raise ValueError(f"y is a {type(y).__name__}, which does not list the rows. Pass one class for each row.")
    return int(shape[0])


def require_entries(X: Any) -> None:
    """Refuse an empty X, in the words that scikit-learn's estimators share."""
    shape = tuple(X.shape) if hasattr(X, "shape") else (len(X),) if isinstance(X, Sized) else ()
    for length, axis in zip(shape, ("sample", "feature"), strict=False):
        if not length:
            raise ValueError(f"X has 0 {axis}(s) (shape={shape}) while a minimum of 1 is required. Pass some data.")
