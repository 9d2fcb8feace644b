"""Embeddings of images, to build objectives from."""

import importlib as _importlib
import typing as _typing

__all__ = ["embed"]

if _typing.TYPE_CHECKING:
    from torchfantom.vision.embedding import embed
else:

    def __getattr__(name: str) -> object:
        """`embed` is imported on first use, since it brings in torch."""
        if name not in __all__:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        return getattr(_importlib.import_module(f"{__name__}.embedding"), name)

    def __dir__() -> list[str]:
        return sorted({*globals(), *__all__})
