"""torchvision's classifiers as feature extractors, with trained weights or not at all."""

import difflib
import hashlib
import io
import re
import sys
from collections import OrderedDict
from collections.abc import Mapping
from contextlib import redirect_stdout
from functools import partial
from pathlib import Path
from typing import Any

import torch
from torch import nn

from torchfantom.inputs.models import PIXELS
from torchfantom.runtime.extras import import_extra
from torchfantom.vision.pictures import Backbone

# Published weights of these two expect a different input scaling, which torchvision only turns on when it loads them.
_INCEPTIONS = ("googlenet", "inception_v3")
_AUXILIARY_HEADS = ("aux1.", "aux2.", "AuxLogits.")
_SAFETENSORS = re.compile(rb".{4}\0{4}\{", re.DOTALL)  # the length of a header, and then its JSON


class Classifier:
    """One that has been found, but not yet loaded. Its `fingerprint` changes whenever the network would."""

    def __init__(self, name: str, weights: Path | None) -> None:
        self.name = name
        self.weights = weights
        self.models = import_extra("torchvision", "vision", f"model {name!r}", "use the model 'pixels'").models
        known = self.models.list_models(module=self.models)
        if name not in known:
            close = difflib.get_close_matches(name.lower(), [*known, PIXELS]) or ["resnet18", "resnet50", "vit_b_16"]
            raise ValueError(
                f"model {name!r} is neither 'pixels' nor a torchvision classifier. Try {', '.join(close)}, "
                "a Hugging Face name as owner/name, or a folder that holds a config.json."
            )
        self.published = self.models.get_model_weights(name).DEFAULT
        self.fingerprint = f"{name} {self.published.url}"
        if weights is not None:
            if not weights.is_file():
                problem = "is not a file" if weights.exists() else "does not exist"
                raise FileNotFoundError(f"weights file {weights} {problem}. Give the path of a saved state dict.")
            with weights.open("rb") as file:
                self.fingerprint += f" {hashlib.file_digest(file, 'sha256').hexdigest()}"

    def load(self) -> Backbone:
        """The network without its last layer, and the preprocessing that its published weights were made for."""
        name = self.name
        published = self.published
        state = _download(name, published) if self.weights is None else _read(self.weights)
        options: dict[str, Any] = {}
        if name in _INCEPTIONS:
            options = {"transform_input": True, "aux_logits": False, "init_weights": False}
        elif name.startswith("vit_"):
            options = {"image_size": published.meta["min_size"][0]}
        with torch.random.fork_rng(devices=[]):
            network = self.models.get_model(name, weights=None, **options)
        head = _remove_head(network)
        _fill(network, state, head, f"weights file {self.weights or published.url} does not fit model {name!r}")
        return network, published.transforms()


def _download(name: str, published: Any) -> Mapping[str, torch.Tensor]:
    watched = sys.stderr is not None and sys.stderr.isatty()
    try:
        with redirect_stdout(sys.stderr if watched else io.StringIO()):  # torch announces downloads on stdout
            return published.get_state_dict(progress=watched, check_hash=True, weights_only=True, map_location="cpu")
    except Exception as error:  # the network, the disk, the checksum or the unpickler
        stored = Path(torch.hub.get_dir(), "checkpoints", published.url.rpartition("/")[2])
        if stored.is_file():
            raise OSError(f"the stored weights of model {name!r} are damaged. Delete {stored} and retry.") from error
        raise OSError(
            f"could not download the weights of model {name!r} ({error}). Fetch {published.url} another way and give "
            "it as weights (--weights FILE), or use the model 'pixels' (--model pixels), which needs no download."
        ) from error


def _read(weights: Path) -> Mapping[str, torch.Tensor]:
    problem = f"weights file {weights} is not a plain state dict. Write one with torch.save(model.state_dict(), path)."
    with weights.open("rb") as file:
        load = partial(torch.load, file, map_location="cpu", weights_only=True)
        if _SAFETENSORS.match(file.peek()):
            load = partial(import_extra("safetensors.torch", "vision", f"weights file {weights}").load_file, weights)
        try:
            state = load()
        except Exception as error:  # the unpickler raises whatever the damage leads it to
            raise ValueError(problem) from error
    for wrapper in ("state_dict", "model_state_dict", "model"):  # training checkpoints
        if isinstance(state, Mapping) and isinstance(state.get(wrapper), Mapping):
            state = state[wrapper]
    if not isinstance(state, Mapping) or not all(isinstance(k, str) and torch.is_tensor(v) for k, v in state.items()):
        raise ValueError(problem)
    return state


def _remove_head(network: nn.Module) -> str:
    """Make the network return what its class scores are computed from, and return the name of the layer removed."""
    linear = [name for name, layer in network.named_modules() if isinstance(layer, nn.Linear)]
    if not linear:  # SqueezeNet scores every position with a convolution and pools afterwards
        network.classifier = nn.AdaptiveAvgPool2d(1)
        return "classifier"
    network.set_submodule(linear[-1], nn.Identity())
    return linear[-1]


def _fill(network: nn.Module, state: Mapping[str, torch.Tensor], head: str, problem: str) -> None:
    """Load every tensor of the network. The heads in `state` are unused, so they may have any number of classes."""
    tensors: Any = OrderedDict((_current_name(key), value) for key, value in state.items())
    # Layers read their version from the metadata, and MNASNet refuses to load without one.
    tensors._metadata = {"": {"version": network._version}, **getattr(state, "_metadata", {})}
    if any(key.startswith("module.") for key in state):
        tensors._metadata[""] = tensors._metadata.get("module", {"version": network._version})
    remedy = "Name the model that the file was saved from."
    try:
        missing, surplus = network.load_state_dict(tensors, strict=False)
    except (RuntimeError, ValueError) as error:
        raise ValueError(f"{problem}: its tensors have other shapes. {remedy}") from error
    surplus = [key for key in surplus if not key.startswith((f"{head}.", *_AUXILIARY_HEADS))]
    for keys, fault in ((missing, "missing"), (surplus, "left over")):
        if keys:
            raise ValueError(f"{problem}: {len(keys)} tensors are {fault}, such as {keys[0]}. {remedy}")


def _current_name(key: str) -> str:
    """Drop the prefix that DataParallel adds, and the dot in 'norm.1' that the published DenseNets still carry."""
    return re.sub(r"(denselayer\d+\.[a-z]+)\.(\d)\.", r"\1\2.", key.removeprefix("module."))
