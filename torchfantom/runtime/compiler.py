"""Numba compilation, cached on disk.

Numba notices a change only in the file of the function that it caches, so compiled functions that call one another
share a file.
"""

from collections.abc import Callable
from typing import Any

import numba

# Sums may be reordered so that they vectorize. NaN and infinity keep their meaning.
_VECTOR_MATH = {"reassoc", "nsz"}


def compiled(*, vectorize: bool = False, inline: bool = False) -> Callable[[Callable[..., Any]], Any]:
    """Compile a function that allocates nothing, so that it runs without the GIL or reference counts."""
    options: dict[str, Any] = {
        "nogil": True,
        "error_model": "numpy",
        "fastmath": _VECTOR_MATH if vectorize else False,
        "forceinline": inline,
        "_nrt": False,
    }

    def decorate(function: Callable[..., Any]) -> Any:
        try:
            return numba.njit(cache=True, **options)(function)
        except RuntimeError:  # neither the installation nor the user's cache folder is writable
            return numba.njit(**options)(function)

    return decorate
