import os
from pathlib import Path

import numpy as np
import pytest
import torch

DEVICES = ["cpu", "cuda"] if torch.cuda.is_available() else ["cpu"]


def pytest_report_header():
    return f"devices under test: {', '.join(DEVICES)}"


@pytest.fixture(params=DEVICES)
def device(request):
    return request.param


@pytest.fixture(scope="session")
def cifar():
    path = Path(os.environ.get("TORCHFANTOM_DATA", ""), "cifar10", "test_embeddings.npz")
    if not path.exists():
        pytest.skip("TORCHFANTOM_DATA does not name a folder with cifar10/test_embeddings.npz")
    return dict(np.load(path))
