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


def monomorphic(function: Any) -> Any:
    """`function`, for callers that always pass the same types and layouts: only the first call's are looked at.

    Working out the types of tuples of arrays takes several times as long as the call itself.
    """
    code = None if hasattr(function, "compile") else function  # a plain function if compilation is switched off

    def call(*arguments: Any) -> Any:
        nonlocal code
        code = code or function.compile(tuple(map(numba.typeof, arguments)))
        return code(*arguments)

    return call
