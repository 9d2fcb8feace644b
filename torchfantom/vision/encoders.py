"""Every kind of model behind one interface: raw pixels, torchvision's, Hugging Face's, and the caller's module."""

import copy
from collections.abc import Callable
from dataclasses import dataclass
from itertools import chain
from pathlib import Path

import numpy as np
import torch
from PIL import Image
from torch import nn

from torchfantom.inputs.models import PIXELS, is_hub_model
from torchfantom.vision.backbones import load_backbone
from torchfantom.vision.classifiers import Classifier
from torchfantom.vision.hub import IMAGES, HubModel
from torchfantom.vision.pictures import Backbone, Picture, Transform, to_rgb, to_tensor

_PIXELS_SIDE = 32
_MAX_ASPECT = 8


@dataclass(frozen=True)
class Encoder:
    """`prepare` turns one picture into a tensor; `network`, which is on `device`, maps a stack of those to features."""

    prepare: Callable[[Picture], torch.Tensor]
    network: nn.Module
    device: torch.device

    def __call__(self, batch: torch.Tensor) -> torch.Tensor:
        """Map `[images, ...]` to float32 `[images, features]` in evaluation mode, then restore each layer's mode."""
        dtype = next((p.dtype for p in self.network.parameters() if p.is_floating_point()), None)
        batch = batch.to(self.device, dtype if batch.is_floating_point() else None)
        modes = [(layer, layer.training) for layer in self.network.modules()]
        try:
            with torch.no_grad():
                output = self.network.eval()(batch)
        finally:
            for layer, training in modes:
                layer.training = training
        if not isinstance(output, torch.Tensor) or output.shape[:1] != batch.shape[:1]:
            found = f"shape {tuple(output.shape)}" if isinstance(output, torch.Tensor) else type(output).__name__
            raise ValueError(
                f"model returned {found} for {len(batch)} images. Wrap it to return one tensor with a row per image."
            )
        # A copy, since a view such as a transformer's class token would keep the batch's whole activation alive.
        return output.reshape(len(batch), -1).to(torch.float32, copy=True)


@dataclass(frozen=True)
class NamedModel:
    """A model that has been found, but not yet loaded."""

    fingerprint: str  # changes whenever the embeddings would
    load: Callable[[], Backbone]

    def encoder(self, device: torch.device) -> Encoder:
        network, preprocess = self.load()
        return Encoder(lambda picture: preprocess(to_rgb(picture)), network.to(device), device)


def named_model(name: str, weights: Path | None = None) -> NamedModel:
    """Find "pixels", a torchvision classifier, or a Hugging Face model."""
    if name == PIXELS:
        return NamedModel(PIXELS, lambda: (nn.Identity(), _small_pixels))
    if is_hub_model(name):
        found = HubModel(name, IMAGES)
        return NamedModel(found.fingerprint, lambda: _trimming(*load_backbone(found)))
    classifier = Classifier(name, weights)
    return NamedModel(classifier.fingerprint, lambda: _trimming(*classifier.load()))


def module_encoder(module: nn.Module, transform: Transform | None, device: torch.device) -> Encoder:
    """The encoder for the caller's module, which is copied if it would have to move."""
    if any(tensor.device != device for tensor in chain(module.parameters(), module.buffers())):
        module = copy.deepcopy(module).to(device)
    if transform is None:
        return Encoder(to_tensor, module, device)

    def prepare(picture: Picture) -> torch.Tensor:
        tensor = transform(to_rgb(picture).copy())  # it may draw on the image
        if not isinstance(tensor, torch.Tensor):
            raise TypeError(f"transform returned {type(tensor).__name__}. End it with a conversion to a tensor.")
        return tensor

    return Encoder(prepare, module, device)


def _small_pixels(image: Image.Image) -> torch.Tensor:
    small = image.resize((_PIXELS_SIDE, _PIXELS_SIDE), Image.Resampling.BILINEAR)
    return torch.from_numpy(np.asarray(small) / np.float32(255))


def _trimming(network: nn.Module, preprocess: Transform) -> Backbone:
    return network, lambda image: preprocess(_trim(image))


def _trim(image: Image.Image) -> Image.Image:
    """Cut the ends off a thin strip. Preprocessing keeps only the centre, but first enlarges all of it."""
    longest = _MAX_ASPECT * min(image.size)
    left, top = (max(0, side - longest) // 2 for side in image.size)
    return image.crop((left, top, image.width - left, image.height - top)) if left or top else image
