"""The names of models. This file imports nothing slow, so the command's help can use it."""

import os

PIXELS = "pixels"
DEFAULT_CLASSIFIER = "resnet18"  # of `embed`, and of weights that come without a model's name
DEFAULT_MODEL = "facebook/dinov2-small"  # of the command; docs/images.md has the comparison
DEFAULT_TEXT_MODEL = "sentence-transformers/all-MiniLM-L6-v2"


def is_hub_model(name: str) -> bool:
    """Whether it is a Hugging Face name or the folder of such a model, and so no classifier of torchvision's."""
    is_path = "/" in name or os.sep in name
    return is_path or (name != PIXELS and os.path.isfile(os.path.join(name, "config.json")))
