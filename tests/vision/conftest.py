from urllib.error import URLError

import huggingface_hub
import pytest
import torch
from huggingface_hub import snapshot_download  # which settles the hub's own cache before any test moves XDG_CACHE_HOME

from torchfantom.vision.hub import IMAGES, HubModel


@pytest.fixture(autouse=True)
def offline(tmp_path, monkeypatch):
    """Keep each test away from the network and from the user's own caches."""

    def refuse(*args, **kwargs):
        raise URLError("no network in tests")

    monkeypatch.setenv("TORCH_HOME", str(tmp_path / "torch"))
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "cache"))
    monkeypatch.setattr(torch.hub, "download_url_to_file", refuse)
    monkeypatch.setattr(huggingface_hub, "snapshot_download", refuse)
    monkeypatch.setattr("torchvision.datasets.cifar.download_and_extract_archive", refuse)


@pytest.fixture
def from_the_hub(offline, monkeypatch):
    """A function that fetches a model, or else skips the test. The model stays in Hugging Face's usual cache."""
    monkeypatch.setattr(huggingface_hub, "snapshot_download", snapshot_download)

    def fetch(name):
        try:
            HubModel(name, IMAGES)
        except (OSError, ValueError) as error:
            pytest.skip(str(error))
        return name

    return fetch
