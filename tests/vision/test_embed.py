import doctest

import numpy as np
import pandas as pd
import pytest
import torch
from PIL import Image
from torch import nn
from torchvision import datasets, transforms

from tests.vision.samples import noise, save
from torchfantom.vision import embed, embedding

IMAGES = np.stack([noise(seed) for seed in range(5)])
CHANNELS_FIRST = torch.from_numpy(IMAGES).permute(0, 3, 1, 2)


@pytest.mark.parametrize(
    "images",
    [
        IMAGES,
        IMAGES / 255,
        IMAGES.astype(np.int64),
        IMAGES.astype(np.uint16) * 257,
        IMAGES.transpose(0, 3, 1, 2),
        torch.from_numpy(IMAGES),
        CHANNELS_FIRST,
        (CHANNELS_FIRST / 255).requires_grad_(),
        [Image.fromarray(image) for image in IMAGES],
        torch.utils.data.TensorDataset(CHANNELS_FIRST, torch.arange(5)),
        pd.Series(list(IMAGES), index=[3, 1, 4, 0, 2]),
    ],
)
def test_every_form_of_the_same_images_gives_their_pixels(images):
    embeddings = embed(images, "pixels", batch_size=2, device="cpu")
    torch.testing.assert_close(embeddings, torch.from_numpy(IMAGES.reshape(5, -1)) / 255)


def test_grey_stacks_are_repeated_over_the_channels():
    grey = IMAGES[..., :1]
    expected = embed(grey.repeat(3, axis=3), "pixels")
    assert torch.equal(embed(grey, "pixels"), expected)
    assert torch.equal(embed(grey[..., 0], "pixels"), expected)


@pytest.mark.parametrize("transform", [None, transforms.ToTensor()])
def test_torchvision_datasets(tmp_path, transform):
    for number, image in enumerate(IMAGES):
        save(tmp_path / "photos/cats" / f"{number}.png", image)
    assert torch.equal(embed(datasets.ImageFolder(tmp_path / "photos", transform), "pixels"), embed(IMAGES, "pixels"))


def test_a_module_runs_in_evaluation_mode_and_is_left_as_it_was():
    module = nn.Sequential(nn.Conv2d(3, 4, 3), nn.BatchNorm2d(4), nn.Dropout(), nn.AdaptiveAvgPool2d(2)).double()
    module[0].eval()
    before = {key: value.clone() for key, value in module.state_dict().items()}
    embeddings = embed(IMAGES, module, batch_size=2)
    assert [layer.training for layer in module.modules()] == [True, False, True, True, True]
    torch.testing.assert_close(dict(module.state_dict()), before)
    assert not embeddings.requires_grad
    torch.testing.assert_close(embeddings, module.eval()(CHANNELS_FIRST.double() / 255).flatten(1).float())


def test_a_failing_module_gets_its_mode_back():
    module = nn.Linear(7, 2)
    with pytest.raises(RuntimeError):
        embed(IMAGES, module)
    assert module.training


@pytest.mark.skipif(not torch.cuda.is_available(), reason="needs CUDA")
def test_a_module_stays_on_its_device():
    module = nn.Conv2d(3, 2, 3)
    assert embed(IMAGES, module, device="cuda").is_cuda
    assert not module.weight.is_cuda


def test_a_module_gets_normalized_floats_untouched():
    images = (CHANNELS_FIRST[:, :1] - 100.0) / 30
    assert torch.equal(embed(images, nn.Identity()), images.flatten(1))


def test_a_module_gets_batches_of_one_size_each():
    module, shapes = nn.AdaptiveAvgPool2d(1), []
    module.register_forward_pre_hook(lambda _, inputs: shapes.append(tuple(inputs[0].shape)))
    assert embed([*IMAGES[:3], noise(0, 10, 20)], module, batch_size=2).shape == (4, 3)
    assert shapes == [(2, 3, 32, 32), (1, 3, 32, 32), (1, 3, 10, 20)]


def test_a_random_transform_leaves_the_global_generator_alone():
    state = torch.get_rng_state()
    transform = transforms.Compose([transforms.RandomCrop(8), transforms.ToTensor()])
    assert embed(IMAGES, nn.Identity(), transform=transform).shape == (5, 3 * 8 * 8)
    assert torch.equal(torch.get_rng_state(), state)


def test_progress_is_shown_on_request_only(capsys):
    embed(IMAGES, "pixels")
    assert capsys.readouterr().err == ""
    embed(IMAGES, "pixels", progress=True)
    assert "5/5" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("arguments", "error", "message"),
    [
        ({"images": "no/such/folder"}, ValueError, "is not a folder"),
        ({"images": []}, ValueError, "images is empty"),
        ({"images": IMAGES[0]}, ValueError, r"image\[None\]"),
        ({"images": np.zeros((4, 9))}, ValueError, "not a stack of images"),
        ({"images": np.zeros((4, 9, 9, 9))}, ValueError, "1, 3 or 4 channels"),
        ({"images": IMAGES - 0.5}, ValueError, "between 0 and 1"),
        ({"images": IMAGES * np.nan}, ValueError, "between 0 and 1"),
        ({"images": iter(IMAGES)}, TypeError, "has a length"),
        ({"images": [1, 2]}, TypeError, "Each item must be"),
        ({"batch_size": 0}, ValueError, "batch_size=0"),
        ({"device": "cuda:99"}, ValueError, "not available"),
        ({"return_paths": True}, ValueError, "only to a folder"),
        ({"weights": "file.pt"}, ValueError, "weights applies only"),
        ({"transform": transforms.ToTensor()}, ValueError, "transform applies only"),
        ({"model": "resnet81"}, ValueError, "Try .*resnet18"),
        ({"model": len}, TypeError, "model is a"),
        ({"model": nn.Flatten(0)}, ValueError, "a row per image"),
        ({"model": nn.Identity(), "transform": lambda image: image}, TypeError, "transform returned Image"),
        ({"model": nn.Identity(), "images": [noise(0), noise(0, 9, 9)]}, ValueError, "Resize them"),
    ],
)
def test_bad_input_is_explained(arguments, error, message):
    with pytest.raises(error, match=message):
        embed(**{"images": IMAGES, "model": "pixels", **arguments})


def test_the_docstring_example_runs():
    assert tuple(doctest.testmod(embedding)) == (0, 2)
