"""Optional dependencies."""

import importlib
from types import ModuleType


def import_extra(module: str, extra: str, purpose: str, alternative: str = "") -> ModuleType:
    """Import a module of one of the package's extras, or say how to install it and how to do without."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        package = module.partition(".")[0].replace("_", "-")
        remedy = ", or ".join(filter(None, [f"Install it with pip install {package}", alternative]))
        raise ImportError(f"{purpose} needs {package}, of the extra {extra!r}. {remedy}.") from error
