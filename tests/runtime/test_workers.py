"""The pool of threads holds no tensor of a job that has ended."""

import threading
import weakref
from functools import partial

import torch

from torchfantom.runtime.workers import Workers


def submit_behind(gate):
    """A job that waits its turn until the gate opens, and a weak reference to the tensor that it alone holds."""
    workers, tensor = Workers(1), torch.ones(3)
    workers.submit(gate.wait)
    return workers.submit(partial(torch.sum, tensor)), weakref.ref(tensor)


def test_cancelling_a_job_frees_it():
    gate = threading.Event()
    future, tensor = submit_behind(gate)
    try:
        assert tensor() is not None
        assert future.cancel()
        assert tensor() is None
    finally:
        gate.set()


def test_a_job_is_freed_before_its_result_is_known():
    gate, is_freed = threading.Event(), []
    future, tensor = submit_behind(gate)
    set_result = future.set_result
    future.set_result = lambda result: (is_freed.append(tensor() is None), set_result(result))
    gate.set()
    future.result()
    assert is_freed == [True]
