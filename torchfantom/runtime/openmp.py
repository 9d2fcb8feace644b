"""Setting the number of threads that torch uses for the calling thread alone.

`torch.set_num_threads` also sets the number that every thread takes, for good, when it first uses torch.
"""

import ctypes
import os
import threading
from collections.abc import Callable
from functools import cache

import torch

_changing = threading.Lock()  # held while the process's number is not what the user has set
if hasattr(os, "register_at_fork"):
    os.register_at_fork(before=_changing.acquire, after_in_parent=_changing.release, after_in_child=_changing.release)


def own_thread_count() -> int:
    """On its first use of torch, a thread takes the process's number."""
    with _changing:
        return torch.get_num_threads()


def set_own_thread_count(count: int) -> None:
    """The thread must have used torch, whose first use would overwrite what is set here."""
    for setter in _setters():
        setter(count)


@cache
def _setters() -> list[Callable[[int], object]]:
    """The per-thread switches of the libraries that torch is linked with, if they are exported and torch heeds them."""
    names = ["omp_set_num_threads"]
    if torch.backends.mkl.is_available():
        names.append("MKL_Set_Num_Threads_Local")
    try:
        library = ctypes.PyDLL(torch._C.__file__)  # noqa: SLF001 (the extension that links them)
        setters = [getattr(library, name) for name in names]
    except (OSError, AttributeError):
        return [_set_through_torch]
    before = torch.get_num_threads()
    setters[0](before + 1)
    heeded = torch.get_num_threads() == before + 1
    setters[0](before)
    return setters if heeded else [_set_through_torch]


def _set_through_torch(count: int) -> None:
    """Set both numbers, and have a new thread, which has taken the process's number, put that one back."""
    taken, changed = threading.Event(), threading.Event()

    def put_back() -> None:
        default = torch.get_num_threads()
        taken.set()
        changed.wait()
        torch.set_num_threads(default)

    keeper = threading.Thread(target=put_back, daemon=True)
    with _changing:
        keeper.start()
        try:
            taken.wait()
            torch.set_num_threads(count)
        finally:
            changed.set()
            keeper.join()
