from urllib.error import URLError

import pytest
import torch


@pytest.fixture(autouse=True)
def offline(tmp_path, monkeypatch):
    """Keep each test away from the network and from the user's own caches."""

    def refuse(*args, **kwargs):
        raise URLError("no network in tests")

    monkeypatch.setenv("TORCH_HOME", str(tmp_path / "torch"))
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "cache"))
    monkeypatch.setattr(torch.hub, "download_url_to_file", refuse)
    monkeypatch.setattr("torchvision.datasets.cifar.download_and_extract_archive", refuse)
