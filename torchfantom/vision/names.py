"""The names of models. This file imports nothing, so the command's help can use it."""

PIXELS = "pixels"
DEFAULT_MODEL = "resnet18"
