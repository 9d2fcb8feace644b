"""The public `embed`: check the arguments, then run an encoder over the images."""

import os
from collections.abc import Mapping, Sequence
from numbers import Integral
from pathlib import Path
from typing import Any, Literal, TypedDict, Unpack, overload

import numpy as np
import torch
from torch import nn
from torch.utils.data import Dataset

from torchfantom.inputs.arrays import is_pandas
from torchfantom.inputs.models import DEFAULT_CLASSIFIER, PIXELS, is_hub_model
from torchfantom.runtime.device import DeviceLike, resolve_device
from torchfantom.vision.batches import BATCH_SIZE, encode_batches
from torchfantom.vision.encoders import Encoder, module_encoder, named_model
from torchfantom.vision.files import read_image
from torchfantom.vision.folders import list_images
from torchfantom.vision.pictures import Picture, Transform, full_depth

PathLike = str | os.PathLike[str]
Images = PathLike | Dataset[Any] | np.ndarray | torch.Tensor | Sequence[Picture | PathLike]


class _Options(TypedDict, total=False):
    """The keywords that do not change the type of what `embed` returns."""

    weights: PathLike | None
    transform: Transform | None
    batch_size: int
    device: DeviceLike
    progress: bool | None


@overload
def embed(
    images: Images, model: str | nn.Module = ..., *, return_paths: Literal[False] = ..., **options: Unpack[_Options]
) -> torch.Tensor: ...


@overload
def embed(
    images: PathLike, model: str | nn.Module = ..., *, return_paths: Literal[True], **options: Unpack[_Options]
) -> tuple[torch.Tensor, list[Path]]: ...


def embed(
    images: Images,
    model: str | nn.Module = DEFAULT_CLASSIFIER,
    *,
    weights: PathLike | None = None,
    transform: Transform | None = None,
    batch_size: int = BATCH_SIZE,
    device: DeviceLike = None,
    progress: bool | None = None,
    return_paths: bool = False,
) -> torch.Tensor | tuple[torch.Tensor, list[Path]]:
    """Return one embedding per image: a float32 tensor `[images, features]` on `device`.

    Args:
        images: A folder, searched at every depth; a dataset of images or of `(image, label)` pairs; a list of paths,
            PIL images or arrays; or one array or tensor `[images, height, width]`, with an optional axis of 1, 3 or 4
            channels before the height or after the width. Pixels are uint8, uint16, or floats in [0, 1].
            A folder's rows follow its sorted file paths, and a file in it that cannot be read is skipped with a
            warning. For all other input, row i is image i.
        model: The name of a torchvision classifier, which gives the input of its last layer, using its pretrained
            weights and their preprocessing; the Hugging Face name or the folder of a timm or transformers model, which
            gives its pooled output; `"pixels"`, the image as 32 × 32 RGB values in [0, 1]; or a module, whose output
            is flattened. The module runs in evaluation mode and is left as it was.
        weights: A state dict for the torchvision classifier, as torch or safetensors saves it, instead of the download.
        transform: For a module only: maps an RGB PIL image to the module's input. Without it the module gets floats
            `[images, channels, height, width]` at each image's own size, with integer pixels scaled to [0, 1].
        batch_size: The most images that go through the model at once.
        device: Where to compute. By default where the module's parameters or the tensor of images are, else on CUDA
            if there is one, else on the CPU.
        progress: Whether to show a bar. By default only for long work at a terminal or in a notebook.
        return_paths: For a folder only: return `(embeddings, paths)`, with the file of each row.

    Example:
        >>> images = torch.zeros(5, 3, 48, 64, dtype=torch.uint8)
        >>> embed(images, model="pixels").shape
        torch.Size([5, 3072])
    """
    if not isinstance(batch_size, Integral) or batch_size < 1:
        raise ValueError(f"batch_size={batch_size!r} is not a positive integer. Try {BATCH_SIZE}.")
    is_folder = isinstance(images, str | os.PathLike)
    if return_paths and not is_folder:
        raise ValueError("return_paths applies only to a folder. Leave it out: row i of the result is image i.")
    items = _items(images)
    encoder = _encoder(model, weights, transform, device, images)
    is_named = isinstance(model, str)
    # Datasets and transforms may draw random numbers.
    with torch.random.fork_rng(devices=[encoder.device] if encoder.device.type == "cuda" else []):
        batches = list(
            encode_batches(
                lambda row: items[row] if _is_stack(items) else _picture(items[row], full_size=not is_named),
                len(items),
                encoder,
                batch_size=batch_size,
                progress=progress,
                parallel=is_named and isinstance(items, list),  # the caller's own code may not be thread-safe
                skip_unreadable=is_folder,
            )
        )
    if not batches:
        raise ValueError(f"images: no file in {images} could be read. The warnings give the reason for each.")
    if len({block.shape[1] for _, block in batches}) > 1:
        raise ValueError("model gives more features for some images than for others. Resize them with a transform.")
    embeddings = torch.cat([block for _, block in batches])
    return (embeddings, [items[row] for rows, _ in batches for row in rows]) if return_paths else embeddings


def _items(images: Any) -> Any:
    """Return something with a length whose items `_picture` understands."""
    if isinstance(images, str | os.PathLike):
        folder = Path(os.path.expanduser(images))
        if not folder.is_dir():
            raise ValueError(f"images={str(images)!r} is not a folder. Check the path; single files go in a list.")
        return [folder / name for name in list_images(folder)]
    if isinstance(images, Mapping) or not (hasattr(images, "__len__") and hasattr(images, "__getitem__")):
        raise TypeError(
            f"images is a {type(images).__name__}. Give a folder, an array, a list, or a dataset that has a length."
        )
    if is_pandas(images):  # it is indexed by label, and not by position
        images = list(images.to_numpy())
    if _is_stack(images):
        shape = tuple(images.shape)
        if len(shape) not in (3, 4) or (len(shape) == 3 and shape[2] == 3):
            raise ValueError(
                f"images has shape {shape}, which is not a stack of images. Give [images, height, width] with an "
                "optional channel axis; for a single image, use image[None]."
            )
    if len(images) == 0:
        raise ValueError("images is empty. Give at least one image.")
    return full_depth(images)  # a stack has one depth, so its dark images stay dark


def _is_stack(images: object) -> bool:
    return isinstance(images, torch.Tensor) or (isinstance(images, np.ndarray) and images.dtype.kind not in "OU")


def _picture(item: object, *, full_size: bool) -> Picture:
    if isinstance(item, tuple | list) and item:
        item = item[0]
    if isinstance(item, str | os.PathLike):
        return read_image(Path(item), full_size=full_size)
    if not isinstance(item, Picture):
        raise TypeError(
            f"images holds a {type(item).__name__}. Each item must be a PIL image, an array, a tensor, a path, "
            "or a tuple that starts with one."
        )
    return full_depth(item)


def _encoder(
    model: str | nn.Module, weights: PathLike | None, transform: Transform | None, device: DeviceLike, images: Images
) -> Encoder:
    if not isinstance(model, str | nn.Module):
        raise TypeError(f"model is a {type(model).__name__}. Give a model's name, 'pixels' or a module.")
    if weights is not None and (isinstance(model, nn.Module) or model == PIXELS or is_hub_model(model)):
        raise ValueError("weights applies only when model names a torchvision classifier. Name one, or leave it out.")
    if isinstance(model, nn.Module):
        return module_encoder(model, transform, resolve_device(device, next(model.parameters(), images)))
    if transform is not None:
        raise ValueError(f"transform applies only to a module: model={model!r} has its own. Leave it out.")
    if not isinstance(weights, str | os.PathLike | None):
        raise TypeError(f"weights is a {type(weights).__name__}. Give the path of a saved state dict.")
    device = resolve_device(device, images)
    return named_model(model, None if weights is None else Path(os.path.expanduser(weights))).encoder(device)
