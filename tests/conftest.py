import os
from pathlib import Path

import numpy as np
import pytest
import torch

from tests.support import pretend_cuda
from torchfantom.runtime import cold

# With TORCHFANTOM_PRETEND_GPU=1, every test runs as on a machine that has a GPU, which is then the default device.
PRETENDING = os.environ.get("TORCHFANTOM_PRETEND_GPU") == "1"
DEVICES = ["cuda"] if PRETENDING else ["cpu", "cuda"] if torch.cuda.is_available() else ["cpu"]


def pytest_report_header():
    return f"devices under test: {'a pretend GPU' if PRETENDING else ', '.join(DEVICES)}"


@pytest.fixture(autouse=PRETENDING)
def pretend_gpu(monkeypatch):
    with pretend_cuda.install(monkeypatch):
        yield


@pytest.fixture(autouse=True)
def waits_for_the_compiler(monkeypatch):
    """So that no test depends on what earlier ones have compiled."""
    monkeypatch.setattr(cold, "_check", lambda: None)


@pytest.fixture(params=DEVICES)
def device(request):
    return request.param


@pytest.fixture(params=["lazy", "sweep"])
def engine(request, monkeypatch):
    monkeypatch.setenv("TORCHFANTOM_ENGINE", request.param)


@pytest.fixture(scope="session")
def cifar():
    path = Path(os.environ.get("TORCHFANTOM_DATA", ""), "cifar10", "test_embeddings.npz")
    if not path.exists():
        pytest.skip("TORCHFANTOM_DATA does not name a folder with cifar10/test_embeddings.npz")
    return dict(np.load(path))
