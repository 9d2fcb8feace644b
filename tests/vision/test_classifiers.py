import shutil
import sys

import pytest
import torch
from PIL import Image
from torchvision import models

from tests.vision.samples import classifier, noise
from torchfantom.vision import embed

IMAGES = [Image.fromarray(noise(0, 40, 60)), Image.fromarray(noise(1))]
SMALL = "shufflenet_v2_x0_5"


def input_of_head(name, network, head):
    """What `network` feeds its last layer when it classifies IMAGES in torchvision's own way."""
    seen = []
    network.get_submodule(head).register_forward_pre_hook(lambda _, inputs: seen.append(inputs[0]))
    with torch.no_grad():
        network(torch.stack([models.get_model_weights(name).DEFAULT.transforms()(image) for image in IMAGES]))
    return seen[0].mean((2, 3)) if seen[0].ndim == 4 else seen[0]


@pytest.fixture(scope="module")
def state():
    return classifier(SMALL).state_dict()


@pytest.fixture
def embed_with(tmp_path):
    def run(content, name=SMALL):
        torch.save(content, tmp_path / "weights.pt")
        return embed(IMAGES, name, weights=tmp_path / "weights.pt", device="cpu")

    return run


@pytest.mark.parametrize(
    ("name", "head", "options"),
    [
        (SMALL, "fc", {"num_classes": 7}),
        ("mnasnet0_5", "classifier.1", {}),
        ("squeezenet1_1", "classifier", {}),
        ("googlenet", "fc", {"transform_input": True, "init_weights": False}),
    ],
)
def test_embeddings_are_the_input_of_the_last_layer(embed_with, name, head, options):
    network = classifier(name, **options)
    state = torch.get_rng_state()
    embeddings = embed_with(dict(network.state_dict()), name)
    assert torch.equal(torch.get_rng_state(), state)
    expected = input_of_head(name, network, head)
    assert (embeddings - expected).abs().max() <= 1e-4 * expected.abs().max()


def test_the_default_is_resnet18_with_downloaded_weights(tmp_path, monkeypatch):
    network, urls = classifier("resnet18"), []
    torch.save(network.state_dict(), tmp_path / "served.pt")

    def download(url, destination, *args, **kwargs):
        urls.append(url)
        shutil.copy(tmp_path / "served.pt", destination)

    monkeypatch.setattr(torch.hub, "download_url_to_file", download)
    torch.testing.assert_close(embed(IMAGES, device="cpu"), input_of_head("resnet18", network, "fc"))
    assert urls == [models.ResNet18_Weights.DEFAULT.url]


def test_a_failed_download_says_what_to_do_instead():
    with pytest.raises(OSError, match=r"could not download.*no network.*resnet18-\w+\.pth.*--weights.*pixels"):
        embed(IMAGES)


def test_a_damaged_download_is_named(tmp_path):
    stored = tmp_path / "torch/hub/checkpoints" / models.ResNet18_Weights.DEFAULT.url.rpartition("/")[2]
    stored.parent.mkdir(parents=True)
    stored.write_text("<html>Sign in</html>")
    with pytest.raises(OSError, match=f"Delete .*{stored.name}"):
        embed(IMAGES)


def test_training_checkpoints_and_headless_backbones_load(embed_with, state):
    expected = embed_with(state)
    assert torch.equal(embed_with({"epoch": 3, "state_dict": {f"module.{k}": v for k, v in state.items()}}), expected)
    assert torch.equal(embed_with({k: v for k, v in state.items() if not k.startswith("fc.")}), expected)


def test_densenets_load_under_their_published_names(embed_with):
    current = classifier("densenet121").state_dict()
    published = {k.replace("norm1", "norm.1").replace("conv2", "conv.2"): v for k, v in current.items()}
    assert embed_with(published, "densenet121").shape == (2, 1024)


def test_weights_that_would_leave_a_layer_random_are_refused(embed_with, state):
    with pytest.raises(ValueError, match=r"1 tensors are missing, such as conv1\.0\.weight"):
        embed_with({key: value for key, value in state.items() if key != "conv1.0.weight"})
    with pytest.raises(ValueError, match="left over"):
        embed_with({**state, "stage9.weight": torch.zeros(1)})
    with pytest.raises(ValueError, match="other shapes"):
        embed_with(state, "shufflenet_v2_x1_0")


class Marker:
    """Creates a file if it is ever unpickled."""

    def __init__(self, path):
        self.path = path

    def __reduce__(self):
        return self.path.touch, ()


def test_pickled_objects_are_never_loaded(embed_with, tmp_path):
    with pytest.raises(ValueError, match="not a plain state dict"):
        embed_with({"weight": Marker(tmp_path / "unpickled")})
    assert not (tmp_path / "unpickled").exists()


def test_a_missing_weights_file_is_named(tmp_path):
    with pytest.raises(FileNotFoundError, match=r"gone\.pt does not exist"):
        embed(IMAGES, weights=tmp_path / "gone.pt")


def test_a_thin_strip_is_not_enlarged_to_gigabytes(tmp_path, state):
    torch.save(state, tmp_path / "weights.pt")
    strip, square = Image.new("RGB", (60_000, 1), "red"), Image.new("RGB", (9, 9), "red")
    first, second = embed([strip, square], SMALL, weights=tmp_path / "weights.pt")
    torch.testing.assert_close(first, second)


def test_without_torchvision_only_named_classifiers_fail(monkeypatch):
    monkeypatch.setitem(sys.modules, "torchvision", None)
    assert embed(IMAGES, "pixels").shape == (2, 3072)
    with pytest.raises(ImportError, match="pip install torchvision"):
        embed(IMAGES)
