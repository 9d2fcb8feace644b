"""Numba compilation, cached on disk.

Compiled code holds copies of the functions and constants that it uses, but Numba watches only the function's own file.
Here the cache also watches every file of the package that this file imports, directly or through others. So a file of
compiled functions that imports little is seldom recompiled.
"""

from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

import numba
from numba import types
from numba.core.caching import FunctionCache, IndexDataCacheFile
from numba.core.compiler import Compiler

from torchfantom.runtime.cold import compiling
from torchfantom.runtime.sources import fingerprint

# Sums may be reordered so that they vectorize. NaN and infinity keep their meaning.
_VECTOR_MATH = {"reassoc", "nsz"}


class _Cache(FunctionCache):
    """Numba's cache, which drops its entries when any source that they depend on changes."""

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        stamp = fingerprint(Path(function.__code__.co_filename)), fingerprint(Path(__file__))
        self._cache_file = IndexDataCacheFile(self.cache_path, self._impl.filename_base, stamp)


class _Compiler(Compiler):
    def compile_extra(self, function: Callable[..., Any]) -> Any:
        with compiling():
            return super().compile_extra(function)


class _InnerCompiler(_Compiler):
    """The caller gets a copy of the code, and optimizes and emits that. Doing so here as well would only take time."""

    def compile_extra(self, function: Callable[..., Any]) -> Any:
        library = self.state.targetctx.codegen().create_library(function.__qualname__)
        if all(hasattr(library, name) for name in ("_optimize_final_module", "_final_module", "_shared_module")):
            vars(library)["_optimize_final_module"] = partial(_leave_to_callers, vars(library))
        self.state.library = library
        return super().compile_extra(function)


def _leave_to_callers(library: dict[str, Any]) -> None:
    """For the private attributes of a library, since Numba has no such setting for one function."""
    library["_shared_module"] = library["_final_module"].clone()
    for module, linkage in [("_shared_module", "linkonce_odr"), ("_final_module", "available_externally")]:
        for function in library[module].functions:
            if not function.is_declaration and function.linkage.name in ("external", "linkonce_odr"):
                function.linkage = linkage


def compiled(
    *, vectorize: bool = False, inner: bool = False, inline: bool = False, by_address: bool = False
) -> Callable[[Callable[..., Any]], Any]:
    """Compile a function that allocates nothing, so that it runs without the GIL or reference counts.

    An `inner` function is called only from compiled code, and so is one that is to be `inline` there.
    One that is called `by_address` gets an entry with the calling convention of C.
    """
    inner = inner or inline
    options: dict[str, Any] = {
        "nogil": True,
        "error_model": "numpy",
        "fastmath": _VECTOR_MATH if vectorize else False,
        "forceinline": inline,
        "no_cpython_wrapper": inner,
        "no_cfunc_wrapper": not by_address,
        "pipeline_class": _InnerCompiler if inner else _Compiler,
        "_nrt": False,
    }

    def decorate(function: Callable[..., Any]) -> Any:
        dispatcher = numba.njit(**options)(function)
        if hasattr(dispatcher, "get_call_template"):  # unless compiling is switched off
            dispatcher.get_call_template = partial(_widened_call, dispatcher.get_call_template)
        if not inner:
            with suppress(RuntimeError, OSError):  # no folder is writable, or the sources are not installed
                dispatcher._cache = _Cache(function)  # noqa: SLF001 (Numba has no public way to extend the key)
        return dispatcher

    return decorate


def _widened_call(get_call_template: Callable[..., Any], arguments: Sequence[Any], keywords: dict[str, Any]) -> Any:
    """Numba would compile a function anew for each constant, and each width of int, that it is called with."""
    plain = map(types.unliteral, arguments)
    return get_call_template(tuple(types.int64 if kind == types.int32 else kind for kind in plain), keywords)
