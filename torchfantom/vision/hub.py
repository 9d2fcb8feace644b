"""Find a Hugging Face model's folder, by its name or its path. No code that comes with a model is fetched or run."""

import hashlib
import importlib
import io
import logging
import os
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stderr
from dataclasses import dataclass
from pathlib import Path
from types import ModuleType

from torchfantom.runtime.progress import is_shown

_SETTINGS = ["*.json", "*.txt", "*.model"]
_SAFETENSORS = ["model.safetensors", "model-*.safetensors", "*/model.safetensors"]
_STATE_DICTS = ["pytorch_model*.bin", "*/pytorch_model.bin"]  # which the libraries read with `weights_only`
_REFUSALS = (401, 403, 404)  # HTTP statuses
_WITHOUT_DOWNLOAD = {"vision": "use --model pixels", "text": "give ready vectors with --embedding"}  # by extra


@dataclass(frozen=True)
class HubModel:
    """A model whose files are on the disk."""

    name: str
    folder: Path
    fingerprint: str  # changes whenever the files do

    @contextmanager
    def loading(self, purpose: str, example: str) -> Iterator[None]:
        """Keep the libraries quiet, and turn their failures into one message."""
        try:
            with _quiet():
                yield
        except MemoryError:
            raise
        except Exception as error:  # each library has errors of its own
            if "trust_remote_code" in str(error):
                raise self.needs_own_code(example) from error
            cause = str(error).strip().partition("\n")[0].partition(". ")[0]
            raise ValueError(
                f"model {self.name!r} could not be loaded for {purpose} ({cause}). Try one such as {example}."
            ) from error

    def needs_own_code(self, example: str) -> ValueError:
        return ValueError(f"model {self.name!r} needs code of its own, which is never run. Try one such as {example}.")


def import_extra(module: str, extra: str, purpose: str) -> ModuleType:
    """Import an optional dependency, or say how to install it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        package = module.partition(".")[0].replace("_", "-")
        raise ImportError(
            f"{purpose} needs {package}, of the extra {extra!r}. Install it with pip install {package}."
        ) from error


def find_model(name: str, extra: str) -> HubModel:
    """A local folder, or else the hub's latest revision. Without a network, the revision that was fetched last."""
    folder = Path(name).expanduser()
    if folder.is_dir():
        return HubModel(name, folder, _stamp(folder))
    if name.startswith((".", "~")) or folder.is_absolute() or folder.exists():
        raise FileNotFoundError(f"model {name!r} is not a folder. Give the folder that holds the model's config.json.")
    if "/" not in name:
        raise ValueError(f"model {name!r} is not a folder. Give one, or a Hugging Face name as owner/name.")
    folder = _download(name, extra)
    return HubModel(name, folder, f"{name}@{folder.name}")  # a snapshot's folder is named for its commit


def _download(name: str, extra: str) -> Path:
    hub = import_extra("huggingface_hub", extra, f"model {name!r}")
    try:
        with _quiet():
            folder = Path(hub.snapshot_download(name, allow_patterns=_SETTINGS + _SAFETENSORS))
            if not any(folder.rglob("*.safetensors")):
                folder = Path(hub.snapshot_download(name, allow_patterns=_SETTINGS + _STATE_DICTS))
            return folder
    except Exception as error:  # the name, the network or the disk
        responses = (getattr(failure, "response", None) for failure in (error, error.__cause__))
        is_refused = any(getattr(response, "status_code", None) in _REFUSALS for response in responses)
        if is_refused or isinstance(error, hub.errors.HFValidationError):
            raise ValueError(
                f"model {name!r} is not a folder, and Hugging Face gives out no model of that name. "
                "Check its spelling, as owner/name. For a private or gated model, set HF_TOKEN."
            ) from error
        cause = getattr(error, "strerror", None) or "Hugging Face cannot be reached"
        raise OSError(
            f"could not download model {name!r} ({cause}). Fetch it another way and give its folder as the model, "
            f"or {_WITHOUT_DOWNLOAD[extra]}."
        ) from error


def _stamp(folder: Path) -> str:
    """A digest of the names, sizes and times of the files."""
    digest = hashlib.sha256(os.fsencode(folder.resolve()))
    for pattern in _SETTINGS + _SAFETENSORS + _STATE_DICTS:
        for file in sorted(folder.rglob(pattern)):
            status = file.stat()
            facts = f"{file.relative_to(folder)} {status.st_size} {status.st_mtime_ns} {status.st_ctime_ns}"
            digest.update(os.fsencode(facts))
    return digest.hexdigest()


@contextmanager
def _quiet() -> Iterator[None]:
    """Hold back the libraries' logs and warnings, and their progress bars unless someone is watching."""
    disabled = logging.root.manager.disable
    logging.disable(logging.ERROR)
    try:
        with warnings.catch_warnings(), redirect_stderr(sys.stderr if is_shown(None) else io.StringIO()):
            warnings.simplefilter("ignore")
            yield
    finally:
        logging.disable(disabled)
