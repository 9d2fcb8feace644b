import os
from pathlib import Path

import numpy as np
import pytest
import torch

from tests.support import pretend_cuda
from torchfantom.kernels import compiled

# With TORCHFANTOM_PRETEND_GPU=1, every test runs as on a machine that has a GPU, which is then the default device.
PRETENDING = os.environ.get("TORCHFANTOM_PRETEND_GPU") == "1"
DEVICES = ["cuda"] if PRETENDING else ["cpu", "cuda"] if torch.cuda.is_available() else ["cpu"]


def pytest_report_header():
    devices = "a pretend GPU" if PRETENDING else ", ".join(DEVICES)
    return f"devices under test: {devices}; compiled kernels: {'yes' if compiled.IN_USE else 'no'}"


@pytest.fixture(autouse=PRETENDING)
def pretend_gpu(monkeypatch):
    with pretend_cuda.install(monkeypatch):
        yield


@pytest.fixture(params=DEVICES)
def device(request):
    return request.param


@pytest.fixture
def needs_kernels():
    if not compiled.IN_USE:
        pytest.skip("the compiled kernels are not in use")


@pytest.fixture(params=["compiled", "tensors"])
def route(request, monkeypatch):
    """The route that users take by default, and then the tensor path."""
    if request.param == "compiled":
        request.getfixturevalue("needs_kernels")
    else:
        monkeypatch.setattr(compiled, "IN_USE", False)


@pytest.fixture(scope="session")
def cifar():
    file = Path(os.environ.get("TORCHFANTOM_DATA", ""), "cifar10", "test_embeddings.npz")
    if not file.exists():
        pytest.skip("TORCHFANTOM_DATA does not name a folder with cifar10/test_embeddings.npz")
    return dict(np.load(file))
