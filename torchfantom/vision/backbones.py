"""The image models of timm and of transformers as feature extractors, with trained weights or not at all."""

import json
from types import ModuleType
from typing import Any

import torch
from torch import nn

from torchfantom.runtime.extras import import_extra
from torchfantom.vision.hub import HubModel
from torchfantom.vision.pictures import Backbone


def load_backbone(model: HubModel) -> Backbone:
    """Its network gives one vector for each image."""
    with model.loading():
        is_timm = "architecture" in json.loads((model.folder / "config.json").read_bytes())
    library = import_extra("timm" if is_timm else "transformers", "vision", f"model {model.name!r}")
    with model.loading():
        return (_from_timm if is_timm else _from_transformers)(library, str(model.folder))


def _from_timm(timm: ModuleType, folder: str) -> Backbone:
    network = timm.create_model(f"local-dir:{folder}", pretrained=True, num_classes=0)
    return network, timm.data.create_transform(**timm.data.resolve_model_data_config(network))


def _from_transformers(transformers: ModuleType, folder: str) -> Backbone:
    options = {"local_files_only": True, "trust_remote_code": False}
    network, report = transformers.AutoModel.from_pretrained(folder, output_loading_info=True, **options)
    if not hasattr(network, "get_image_features") and network.main_input_name != "pixel_values":
        raise ValueError("it takes no images")
    untrained = sorted(report["missing_keys"])
    if lacking := [key for key in untrained if not key.startswith("pooler.")]:
        raise ValueError(f"its weights lack {len(lacking)} tensors, such as {lacking[0]}")
    processor = transformers.AutoImageProcessor.from_pretrained(folder, **options)
    pooled = _Pooled(network.float(), trusts_pooler=not untrained)
    return pooled, lambda image: processor(images=image, return_tensors="pt")["pixel_values"][0]


class _Pooled(nn.Module):
    """A model's pooled output. If it has no trained pooler, its class token, or else the mean over positions."""

    def __init__(self, network: Any, *, trusts_pooler: bool) -> None:
        super().__init__()
        self.network = network
        self.trusts_pooler = trusts_pooler
        self.has_class_token = any(name.endswith("cls_token") for name, _ in network.named_parameters())

    def forward(self, pixels: torch.Tensor) -> torch.Tensor:
        image_side = getattr(self.network, "get_image_features", self.network)  # CLIP and its like also take text
        output = image_side(pixel_values=pixels)
        if isinstance(output, torch.Tensor):
            return output
        if self.trusts_pooler and output.get("pooler_output") is not None:
            return output.pooler_output
        states = output.last_hidden_state  # [images, tokens, features] or [images, features, height, width]
        if states.ndim == 4:
            return states.mean((2, 3))
        return states[:, 0] if self.has_class_token else states.mean(1)
