"""Single numbers."""

import math
from numbers import Integral, Real
from typing import Any


def plain(value: Any) -> Any:
    """The Python value of a NumPy, torch or pyarrow scalar; anything else as it is."""
    if hasattr(value, "as_py"):
        return value.as_py()
    return value.item() if getattr(value, "ndim", None) == 0 else value


def as_number(value: Any, name: str, *, positive: bool = False) -> float:
    """A finite number that is at least 0, or above 0."""
    if type(value) is float and 0 < value < math.inf:  # the usual case, settled at once
        return value
    value = plain(value)
    wanted = "a finite number above 0" if positive else "a finite number of at least 0"
    if isinstance(value, bool) or not isinstance(value, Real):
        raise ValueError(f"{name} is {value!r}, which is not a number. Pass {wanted}.")
    try:
        number = float(value)
    except OverflowError:
        raise ValueError(f"{name} is too large for a float. Pass {wanted}.") from None
    if not math.isfinite(number):
        raise ValueError(f"{name} is {'NaN' if math.isnan(number) else 'infinite'}. Pass {wanted}.")
    if number < 0 or (positive and number == 0):
        raise ValueError(f"{name} is {value}, which is {'not positive' if positive else 'negative'}. Pass {wanted}.")
    return number


def as_count(value: Any, name: str, *, least: int = 0) -> int:
    """A whole number that is at least `least`."""
    if type(value) is int and value >= least:
        return value
    value = plain(value)
    whole = isinstance(value, Integral) or (isinstance(value, float) and value.is_integer())
    if isinstance(value, bool) or not whole:
        raise ValueError(f"{name} is {value!r}, which is not a whole number. Pass an int of at least {least}.")
    if value < least:
        cause = "negative" if value < 0 else "too small"
        raise ValueError(f"{name} is {value}, which is {cause}. Pass an int of at least {least}.")
    return int(value)


def as_flag(value: Any, name: str) -> bool:
    value = plain(value)
    if not isinstance(value, Real) or value not in (True, False):
        raise ValueError(f"{name} is {value!r}. Pass True or False.")
    return bool(value)
