"""Numba compilation, cached on disk.

Compiled code holds copies of the functions and constants that it uses, but Numba watches only the function's own file.
Here the cache also watches every file of the package that this file imports, directly or through others. So a file of
compiled functions that imports little is seldom recompiled.
"""

from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

import numba
from numba.core.caching import FunctionCache, IndexDataCacheFile

from torchfantom.runtime.sources import fingerprint

# Sums may be reordered so that they vectorize. NaN and infinity keep their meaning.
_VECTOR_MATH = {"reassoc", "nsz"}


class _Cache(FunctionCache):
    """Numba's cache, which drops its entries when any source that they depend on changes."""

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        stamp = fingerprint(Path(function.__code__.co_filename)), fingerprint(Path(__file__))
        self._cache_file = IndexDataCacheFile(self.cache_path, self._impl.filename_base, stamp)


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
        dispatcher = numba.njit(**options)(function)
        with suppress(RuntimeError, OSError):  # no folder is writable, or the sources are not installed
            dispatcher._cache = _Cache(function)  # noqa: SLF001 (Numba has no public way to extend the key)
        return dispatcher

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
