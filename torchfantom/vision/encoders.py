"""The three kinds of model behind one interface: raw pixels, a torchvision classifier, the caller's module."""

import copy
from collections.abc import Callable
from dataclasses import dataclass
from itertools import chain
from pathlib import Path

import numpy as np
import torch
from PIL import Image
from torch import nn

from torchfantom.vision.classifiers import load_classifier
from torchfantom.vision.names import PIXELS
from torchfantom.vision.pictures import Picture, to_rgb, to_tensor

Transform = Callable[[Image.Image], torch.Tensor]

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


def named_encoder(name: str, weights: Path | None, device: torch.device) -> Encoder:
    """The encoder for "pixels" or for the name of a torchvision classifier."""
    if name == PIXELS:
        return Encoder(_small_pixels, nn.Identity(), device)
    network, preprocess = load_classifier(name, weights)
    return Encoder(lambda picture: preprocess(_trim(to_rgb(picture))), network.to(device), device)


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


def _small_pixels(picture: Picture) -> torch.Tensor:
    small = to_rgb(picture).resize((_PIXELS_SIDE, _PIXELS_SIDE), Image.Resampling.BILINEAR)
    return torch.from_numpy(np.asarray(small) / np.float32(255))


def _trim(image: Image.Image) -> Image.Image:
    """Cut the ends off a thin strip. Preprocessing keeps only the centre, but first enlarges all of it."""
    longest = _MAX_ASPECT * min(image.size)
    left, top = (max(0, side - longest) // 2 for side in image.size)
    return image.crop((left, top, image.width - left, image.height - top)) if left or top else image
