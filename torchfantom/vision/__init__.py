"""Embeddings of images, to build objectives from."""

from torchfantom.vision.embedding import embed

__all__ = ["embed"]
